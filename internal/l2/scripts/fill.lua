-- Stores a loaded value in each of KEYS whose token is still the one in its new entry.
-- Three arguments are followed, for each key, by that entry and its life.
-- If the node does not know this server's clock, the entries' TTLs count from 0, and are moved to now.
-- Returns a digit for each key: 0 if it was refused, 1 if stored, and 2 if stored and a waiter has yet to be woken.
local channel, message, knows_clock = ARGV[1], ARGV[2], ARGV[3] == '1'
local start = not knows_clock and now()
local results, any_waiter = {}, false

local function with_field(entry, at, text)
  return before(entry, at) .. text .. string.sub(entry, at + #text)
end

for i = 1, #KEYS do
  local key, entry, life = KEYS[i], ARGV[2 * i + 2], ARGV[2 * i + 3]
  local header = read_header(key)
  --guard:fill-token only operand 1 -> read.TestSlowLoadLosesToWrite/Set
  --guard:fill-ticket replace operand 2 with before(header, TICKET) == before(entry, TICKET) -> read.TestSlowLoadLosesToWrite/Set
  --guard:fill-lineage replace operand 2 with field(header, TICKET) == field(entry, TICKET) -> TestSlowLoadLosesToTheLoadAfterADelete
  local same_token = header and before(header, EXPIRY) == before(entry, EXPIRY)
  if not same_token then
    results[i] = '0'
  else
    local last_ticket = field(header, LAST_TICKET)
    local set_is_on_its_way = last_ticket ~= field(header, TICKET)
    if set_is_on_its_way then
      -- The ticket stays as it is, so that this Set still wins.
      --guard:fill-leaves-token replace with with_field(_, TICKET, last_ticket) -> write.TestSetOutlivesALoadInside/stores
      entry = with_field(entry, LAST_TICKET, last_ticket)
    end
    if start and field(entry, EXPIRY) ~= ZERO then
      entry = with_field(entry, EXPIRY, bytes(start + number(entry, EXPIRY)))
    end
    put(key, entry, life, set_is_on_its_way)
    local has_waiter = string.byte(header, WAITER) ~= 0
    results[i] = has_waiter and channel == '' and '2' or '1'
    any_waiter = any_waiter or has_waiter
  end
end
if any_waiter and channel ~= '' then
  redis.pcall('PUBLISH', channel, message)
end
return table.concat(results)

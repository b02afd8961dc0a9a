-- Stores a loaded value in each of KEYS whose token is still the one in its new entry.
-- Three arguments are followed, for each key, by that entry and its life.
-- If the node does not know this server's clock, the entries' TTLs count from 0, and are moved to now.
-- Returns a digit for each key: 0 if it was refused, 1 if stored, and 2 if stored and a waiter has yet to be woken.
local channel, message, knows_clock = ARGV[1], ARGV[2], ARGV[3] == '1'
local start = not knows_clock and now()
local results, waited = {}, false

for i = 1, #KEYS do
  local key, entry, life = KEYS[i], ARGV[2 * i + 2], ARGV[2 * i + 3]
  local header = read_header(key)
  local written = string.sub(entry, 10, 15)
  --guard:fill-token only operand 1 -> read.TestSlowLoadLosesToWrite/Set
  --guard:fill-ticket drop operand 3 -> read.TestSlowLoadLosesToWrite/Set
  --guard:fill-lineage drop operand 2 -> TestSlowLoadLosesToTheLoadAfterADelete
  local same_token = header and string.sub(header, 2, 9) == string.sub(entry, 2, 9) and string.sub(header, 10, 15) == written
  if not same_token then
    results[i] = '0'
  else
    local issued = string.sub(header, 26, 31)
    local ticketed = issued ~= written
    if ticketed then
      --guard:fill-leaves-token replace operand 2 with issued -> write.TestSetOutlivesALoadInside/stores
      entry = string.sub(entry, 1, 9) .. written .. string.sub(entry, 16, 25) .. issued .. string.sub(entry, 32)
    end
    if start and string.sub(entry, 16, 21) ~= ZERO then
      entry = string.sub(entry, 1, 15) .. bytes(start + number(entry, 16)) .. string.sub(entry, 22)
    end
    put(key, entry, life, ticketed)
    local has_waiter = string.byte(header, 46) ~= 0
    results[i] = has_waiter and channel == '' and '2' or '1'
    waited = waited or has_waiter
  end
end
if waited and channel ~= '' then
  redis.pcall('PUBLISH', channel, message)
end
return table.concat(results)

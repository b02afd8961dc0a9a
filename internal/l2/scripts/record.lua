-- Opens, renews or closes the record of a write under way. KEYS[1] holds all the records, the oldest first.
-- Returns 1 if the record was there, and had not expired. Numbers are big-endian.
--
-- A record starts with a random id. These are the offsets of its other fields.
local EXPIRY = 8 -- in milliseconds on this server's clock
local LENGTH = 14 -- of the summary
local SUMMARY = 16 -- an empty one covers everything
local key = KEYS[1]
local action, id, life, summary = unpack(ARGV)
-- The key outlives its records by far, since a server may evict first what expires first.
local KEY_LIFE, MAX_BYTES = 86400000, 262144

local function number(text, from, to)
  local n = 0
  for at = from, to do
    n = n * 256 + string.byte(text, at)
  end
  return n
end

local function bytes(n, size)
  local text = ''
  for _ = 1, size do
    text = string.char(n % 256) .. text
    n = math.floor(n / 256)
  end
  return text
end

-- GETEX counts as a write, and a full server lets a script go on once it has written.
local records = redis.pcall('GETEX', key)
if type(records) ~= 'string' then
  records = ''
  redis.call('DEL', key)
end
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

-- Returns where the record that starts at the given place ends, and whether it is whole and has not expired.
local function inspect(at)
  if at + SUMMARY - 1 > #records then
    return #records, false
  end
  local last = at + SUMMARY - 1 + number(records, at + LENGTH, at + SUMMARY - 1)
  local expiry = number(records, at + EXPIRY, at + LENGTH - 1)
  return last, last <= #records and expiry > now and expiry <= now + KEY_LIFE
end

local found = false
local at = string.find(records, id, 1, true)
if at then
  local last
  last, found = inspect(at)
  summary = string.sub(records, at + SUMMARY, last)
  records = string.sub(records, 1, at - 1) .. string.sub(records, last + 1)
elseif #records > MAX_BYTES then
  summary = ''
end

local first = 1
while first <= #records do
  local last, is_live = inspect(first)
  if is_live then
    break
  end
  first = last + 1
end
records = string.sub(records, first)

if action == 'open' or action == 'renew' and found then
  records = records .. id .. bytes(now + life, LENGTH - EXPIRY) .. bytes(#summary, SUMMARY - LENGTH) .. summary
end
if records == '' then
  redis.call('DEL', key)
else
  redis.call('SET', key, records, 'PX', KEY_LIFE)
end
return found and 1 or 0

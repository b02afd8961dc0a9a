-- Put before every script that reads or writes an entry's header. KEYS[1] is the entry.
-- Numbers are six bytes, big-endian. Times are milliseconds on this server's clock.
--
--    1     version
--    2-9   lineage: random, and new whenever the key is created
--   10-15  ticket of the last write; with the lineage, the key's token
--   16-21  when the value expires, or 0
--   22-25  checksum of the body
--   26-31  last ticket given out
--   32-39  holder of the lease, or 0
--   40-45  when the lease ends, or 0 for "with the key"
--   46     1 if someone waits for the lease
local key = KEYS[1]
local ZERO, NOBODY, NO_LEASE = '\0\0\0\0\0\0', '\0\0\0\0\0\0\0\0', '\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0'

local header = redis.pcall('GETRANGE', key, 0, 45)
if type(header) ~= 'string' or #header < 46 or string.byte(header) ~= 1 then
  header = nil
end

local function number(text, at)
  local a, b, c, d, e, f = string.byte(text, at, at + 5)
  return ((((a * 256 + b) * 256 + c) * 256 + d) * 256 + e) * 256 + f
end

local function bytes(n)
  local floor = math.floor
  return string.char(floor(n / 2^40) % 256, floor(n / 2^32) % 256, floor(n / 2^24) % 256,
    floor(n / 2^16) % 256, floor(n / 2^8) % 256, n % 256)
end

local function now()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end


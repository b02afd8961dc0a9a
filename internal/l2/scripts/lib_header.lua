-- Put before every script that reads or writes an entry's header.
-- Numbers are six bytes, big-endian. Times are milliseconds on this server's clock.
-- Each field is named by the position of its first byte.
local VERSION = 1
local LINEAGE = 2 -- random, and new whenever the key is created
local TICKET = 10 -- of the last write. With the lineage, it is the key's token
local EXPIRY = 16 -- of the value, or 0
local CHECKSUM = 22 -- of the body
local LAST_TICKET = 26 -- the last that was given out. It is above TICKET while a Set is on its way
local HOLDER = 32 -- of the lease, or 0
local LEASE_END = 40 -- or 0 for "with the key". With no holder, it is the time of the last Touch, or 0
local WAITER = 46 -- 1 if someone waits for the lease
local HEADER_SIZE = 46

local ZERO, NOBODY = '\0\0\0\0\0\0', '\0\0\0\0\0\0\0\0'
local NO_LEASE = '\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0' -- HOLDER, LEASE_END and WAITER

-- Returns nil if the key is missing or damaged.
local function read_header(key)
  -- Commands get constant numbers as text, which spares Redis a slow conversion.
  local header = redis.pcall('GETRANGE', key, '0', '45')
  if type(header) == 'string' and #header == HEADER_SIZE and string.byte(header, VERSION) == 1 then
    return header
  end
end

-- Returns the bytes of one field. It is not for VERSION or WAITER.
local function field(header, at)
  local size = (at == LINEAGE or at == HOLDER) and 8 or at == CHECKSUM and 4 or 6
  return string.sub(header, at, at + size - 1)
end

-- Returns all the fields before one. Those before LAST_TICKET are the revision, which changes whenever a value is stored.
local function before(header, at)
  return string.sub(header, 1, at - 1)
end

local function write_field(key, at, text)
  redis.call('SETRANGE', key, at - 1, text)
end

local function number(text, at)
  local a, b, c, d, e, f = string.byte(text, at, at + 5)
  return ((((a * 256 + b) * 256 + c) * 256 + d) * 256 + e) * 256 + f
end

local function bytes(n)
  local a, b, c, d, e = n / 2^40 % 256, n / 2^32 % 256, n / 2^24 % 256, n / 2^16 % 256, n / 2^8 % 256
  return string.char(a - a % 1, b - b % 1, c - c % 1, d - d % 1, e - e % 1, n % 256)
end

local function now()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end


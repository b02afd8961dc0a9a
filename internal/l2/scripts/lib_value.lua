-- Put after lib_put.lua in set.lua and add.lua, which share these arguments.
local condition, checksum, body, ttl, life, channel, message = unpack(ARGV)
local key = KEYS[1]
local header = read_header(key)

-- Stores the value and ends any lease. A ttl of 0 means no expiry.
local function store(ticket, last_ticket)
  local expiry = ttl == '0' and ZERO or bytes(now() + ttl)
  local entry = before(header, TICKET) .. ticket .. expiry .. checksum .. last_ticket .. NO_LEASE .. body
  put(key, entry, life, ticket ~= last_ticket)
end


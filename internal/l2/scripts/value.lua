-- Put after header.lua in the scripts that store a value. They share these arguments.
local condition, checksum, body, ttl, life, channel, message = unpack(ARGV)

-- Stores the value and ends any lease. A ttl and life of 0 mean no expiry.
local function store(written, issued)
  local expires = ttl == '0' and ZERO or bytes(now() + ttl)
  local entry = string.sub(header, 1, 9) .. written .. expires .. checksum .. issued .. NO_LEASE .. body
  if life == '0' then
    redis.call('SET', key, entry)
  elseif written ~= issued and redis.call('PTTL', key) > tonumber(life) then
    -- A Set holds a ticket, and needs the token to last until it arrives.
    redis.call('SET', key, entry, 'KEEPTTL')
  else
    redis.call('SET', key, entry, 'PX', life)
  end
end


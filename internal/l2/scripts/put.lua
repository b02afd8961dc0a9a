-- Put after header.lua in the scripts that store a value.

-- Replaces the key's entry. A life of 0 means no expiry.
local function put(key, entry, life, ticketed)
  if life == '0' then
    redis.call('SET', key, entry)
  --guard:fill-keeps-ttl false -> write.TestSetOutlivesALoadInside/expires
  elseif ticketed and redis.call('PTTL', key) > tonumber(life) then
    -- A Set holds a ticket, and needs the token to last until it arrives.
    redis.call('SET', key, entry, 'KEEPTTL')
  else
    redis.call('SET', key, entry, 'PX', life)
  end
end


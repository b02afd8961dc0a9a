-- Put after lib_header.lua in the scripts that store a value.

-- Replaces the key's entry. A life of 0 means no expiry.
local function put(key, entry, life, set_is_on_its_way)
  if life == '0' then
    redis.call('SET', key, entry)
  --guard:fill-keeps-ttl false -> write.TestSetOutlivesALoadInside/expires
  elseif set_is_on_its_way and redis.call('PTTL', key) > tonumber(life) then
    -- That Set needs the token to last until it arrives.
    redis.call('SET', key, entry, 'KEEPTTL')
  else
    redis.call('SET', key, entry, 'PX', life)
  end
end


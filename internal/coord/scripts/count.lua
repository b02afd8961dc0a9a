-- Adds to the counter KEYS[1], or subtracts from it. A new counter lives for ttl, or for ever if that is 0.
-- Returns the count as text, since Lua's numbers cannot hold it, and the time left.
local key = KEYS[1]
local command, amount, ttl = unpack(ARGV)

local before = redis.call('GET', key)
if command == 'DECRBY' and amount == '-9223372036854775808' then
  -- Redis cannot negate this amount, though a negative count has room for it.
  if not before or string.sub(before, 1, 1) ~= '-' then
    return redis.error_reply('ERR increment or decrement would overflow')
  end
  redis.call('INCRBY', key, '9223372036854775807')
  redis.call('INCRBY', key, '1')
else
  redis.call(command, key, amount)
end
if not before and ttl ~= '0' then
  redis.call('PEXPIRE', key, ttl)
end
return {redis.call('GET', key), redis.call('PTTL', key)}

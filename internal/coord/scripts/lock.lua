-- Takes, extends or frees the lock KEYS[1]. Its value is the holder, and one more byte if someone waits.
-- A ttl of 0 means no expiry. Returns 0 if the lock is not the holder's, else 1, or 2 if a waiter has yet to be woken.
-- A waiter for a lock that has a TTL gets, in place of 0, minus the milliseconds after which it will have ended.
local key = KEYS[1]
local action, holder, ttl, channel, message = unpack(ARGV)

local value = redis.call('GET', key)
local ours = value and string.sub(value, 1, #holder) == holder
local has_waiter = value and #value > #holder

if not value and (action == 'try' or action == 'wait') then
  redis.call('SET', key, holder)
elseif not ours and action == 'wait' then
  if not has_waiter then
    redis.call('APPEND', key, '!')
  end
  return -1 - redis.call('PTTL', key)
--guard:lock-holder replace with not value or _ and action == 'try' -> TestLateHolderCannotTouchTheNext/single
elseif not ours then
  -- Another holds the lock. Or the caller's has ended, and another may hold it by now.
  return 0
elseif action == 'unlock' then
  redis.call('DEL', key)
  if has_waiter and channel == '' then
    return 2
  elseif has_waiter then
    redis.pcall('PUBLISH', channel, message)
  end
  return 1
end

if ttl == '0' then
  redis.call('PERSIST', key)
else
  redis.call('PEXPIRE', key, ttl)
end
return 1

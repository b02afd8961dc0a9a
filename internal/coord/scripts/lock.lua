-- Takes, extends or frees the lock KEYS[1]. A ttl of 0 means no expiry.
--
-- Its value is the holder, and then, if someone waits, a mark: '+' from this script, or '!' from an older release's.
-- After the mark may come the waiter who is next, and the time at which it began to wait.
--
-- Returns 0 if the lock is not the holder's, else 1, or 2 if waiters have yet to be woken, or 3 if one of those runs an older release.
-- A waiter for a lock that has a TTL gets, in place of 0, minus the milliseconds after which it will have ended.
local key = KEYS[1]
local action, holder, ttl, channel, message, waited = unpack(ARGV)

-- A holder starts with so many bytes that are the same for all on its node.
local NODE_BYTES = 4
-- The next waiter has so many milliseconds to come for the lock.
local RESERVATION = 500

local value = redis.call('GET', key) or ''
local ours = string.sub(value, 1, #holder) == holder
local mark = string.sub(value, #holder + 1, #holder + 1)
local next_holder = string.sub(value, #holder + 2, 2 * #holder + 1)
local next_since = string.sub(value, 2 * #holder + 2)

local function set_next(text)
  local marked = string.sub(value, 1, #holder) .. (mark == '' and '+' or mark)
  redis.call('SET', key, marked .. text, 'KEEPTTL')
end

local function wait()
  -- A node wakes its own waiters. They leave no mark at first, since an older release's waiter leaves none beside another.
  if waited == '0' and string.sub(value, 1, NODE_BYTES) == string.sub(holder, 1, NODE_BYTES) then
    return
  end
  local now = redis.call('TIME')
  local since = now[1] * 1000 + math.floor(now[2] / 1000) - waited
  if next_holder == '' or since < tonumber(next_since) then
    set_next(holder .. string.format('%.0f', since))
  end
end

local function free()
  redis.call('DEL', key)
  if mark == '' then
    return 1
  elseif mark == '!' then
    return 3
  end
  --guard:lock-handover false -> TestDistantWaiterGetsATurn
  if next_holder ~= '' and action == 'unlock' then
    redis.call('SET', key, next_holder, 'PX', RESERVATION)
  end
  if channel == '' then
    return 2
  end
  redis.pcall('PUBLISH', channel, message)
  return 1
end

local is_freeing = action == 'unlock' or action == 'open'
if value == '' and (action == 'try' or action == 'wait') then
  redis.call('SET', key, holder)
elseif not ours and action == 'wait' then
  wait()
  return -1 - redis.call('PTTL', key)
elseif is_freeing and next_holder == holder then
  -- The waiter who was next has left.
  set_next('')
  return 0
--guard:lock-holder replace with value == '' or _ and action == 'try' -> TestLateHolderCannotTouchTheNext/single
elseif not ours then
  -- Another holds the lock. Or the caller's has ended, and another may hold it by now.
  return 0
elseif is_freeing then
  return free()
end

if ttl == '0' then
  redis.call('PERSIST', key)
else
  redis.call('PEXPIRE', key, ttl)
end
return 1

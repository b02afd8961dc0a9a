-- Ends the holder's lease, and with discard drops the value beside it.
-- Returns 2 if a waiter has yet to be woken.
local holder, discard, channel, message = unpack(ARGV)
local key = KEYS[1]
local header = read_header(key)

--guard:release-own-lease drop operand 2 -> TestFormerHolderCannotReleaseTheLease
if not header or string.sub(header, 32, 39) ~= holder then
  return 0
end
local waited = string.byte(header, 46) ~= 0
local empty = discard == '1' or redis.call('STRLEN', key) == 46
local ticketed = string.sub(header, 10, 15) ~= string.sub(header, 26, 31)
--guard:release-leaves-token drop operand 3 -> write.TestSetOutlivesALoadInside/fails
if empty and not waited and not ticketed then
  redis.call('DEL', key)
  return 1
end

-- This changes nothing, but a full server lets a script go on once it has written.
redis.call('PEXPIRE', key, 1, 'GT')
if empty then
  -- Others may yet store under the token, so it stays, though not for ever.
  local left = redis.call('PTTL', key)
  local placeholder = string.sub(header, 1, 15) .. ZERO .. '\0\0\0\0' .. string.sub(header, 26, 31) .. NO_LEASE
  redis.call('SET', key, placeholder, 'PX', left > 0 and left or 60000)
else
  redis.call('SETRANGE', key, '31', NO_LEASE)
end
if not waited then
  return 1
elseif channel == '' then
  return 2
end
redis.pcall('PUBLISH', channel, message)
return 1

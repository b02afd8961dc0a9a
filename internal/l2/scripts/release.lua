-- Ends the holder's lease, and with discard drops the value beside it.
-- Returns 2 if a waiter has yet to be woken.
local holder, discard, channel, message = unpack(ARGV)
local key = KEYS[1]
local header = read_header(key)

--guard:release-own-lease drop operand 2 -> TestFormerHolderCannotReleaseTheLease
if not header or field(header, HOLDER) ~= holder then
  return 0
end
local has_waiter = string.byte(header, WAITER) ~= 0
local empty = discard == '1' or redis.call('STRLEN', key) == HEADER_SIZE
local set_is_on_its_way = field(header, TICKET) ~= field(header, LAST_TICKET)
--guard:release-leaves-token drop operand 3 -> write.TestSetOutlivesALoadInside/fails
if empty and not has_waiter and not set_is_on_its_way then
  redis.call('DEL', key)
  return 1
end

-- This changes nothing, but a full server lets a script go on once it has written.
redis.call('PEXPIRE', key, 1, 'GT')
if empty then
  -- Others may yet store under the token, so it stays, though not for ever.
  local left = redis.call('PTTL', key)
  local no_checksum, one_minute = '\0\0\0\0', 60000
  local placeholder = before(header, EXPIRY) .. ZERO .. no_checksum .. field(header, LAST_TICKET) .. NO_LEASE
  redis.call('SET', key, placeholder, 'PX', left > 0 and left or one_minute)
else
  write_field(key, HOLDER, NO_LEASE)
end
if not has_waiter then
  return 1
elseif channel == '' then
  return 2
end
redis.pcall('PUBLISH', channel, message)
return 1

-- Gives a Set its place in the order of the key's writes, and keeps the token
-- alive for it. The value stays as it is. Returns the lineage and the ticket.
local placeholder, hold = unpack(ARGV)
local key = KEYS[1]
local header = read_header(key)

--guard:ticket-order drop arg 2 of operand 2 -> write.TestTimedOutSetLandsInsideAnotherSet
local last = header and math.max(number(header, 10), number(header, 26))
if not last or last >= 2^47 then
  local first = '\0\0\0\0\0\1'
  redis.call('SET', key, string.sub(placeholder, 1, 25) .. first .. NO_LEASE, 'PX', hold)
  return string.sub(placeholder, 2, 9) .. first
end
local ticket = bytes(last + 1)
redis.call('SETRANGE', key, '25', ticket)
if string.sub(header, 32, 39) ~= NOBODY and number(header, 40) == 0 then
  -- The lease was to end with the key, and must not grow with it.
  redis.call('SETRANGE', key, '39', bytes(now() + redis.call('PTTL', key)))
end
redis.call('PEXPIRE', key, hold, 'GT')
return string.sub(header, 2, 9) .. ticket

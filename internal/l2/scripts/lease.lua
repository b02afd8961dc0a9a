-- Takes the lease if it is free, or else asks its holder for a wake-up message.
-- Returns the holder, followed by the milliseconds left if it is another, or '' if the entry is no longer the revision that the caller saw.
local revision, holder, ttl = unpack(ARGV)
local key = KEYS[1]
local header = read_header(key)

--guard:lease-revision drop operand 2 -> TestValueArrivesBetweenMissAndLease
if not header or before(header, LAST_TICKET) ~= revision then
  return ''
end
local time, present, lease_end = now(), field(header, HOLDER), number(header, LEASE_END)
local left = lease_end - time
if present ~= NOBODY and lease_end == 0 then
  left = redis.call('PTTL', key) + 1
end
--guard:lease-exclusive false -> read.TestWaiterIsWokenHoweverTheLoadEnds/stores
if present ~= NOBODY and present ~= holder and left > 0 then
  --guard:lease-marks-waiter false -> read.TestWaiterIsWokenHoweverTheLoadEnds/stores
  if string.byte(header, WAITER) == 0 then
    write_field(key, WAITER, '\1')
  end
  return present .. bytes(left)
end
write_field(key, HOLDER, holder .. bytes(time + ttl))
redis.call('PEXPIRE', key, ttl, 'GT')
return holder

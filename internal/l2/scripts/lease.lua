-- Takes the lease if it is free, or else asks its holder for a wake-up message.
-- Returns the holder, followed by the milliseconds left if it is another, or '' if the entry is no longer the revision that the caller saw.
local revision, holder, ttl = unpack(ARGV)
local key = KEYS[1]
local header = read_header(key)

--guard:lease-revision drop operand 2 -> TestValueArrivesBetweenMissAndLease
if not header or string.sub(header, 1, 25) ~= revision then
  return ''
end
local time, present, ends = now(), string.sub(header, 32, 39), number(header, 40)
local left = ends - time
if present ~= NOBODY and ends == 0 then
  left = redis.call('PTTL', key) + 1
end
--guard:lease-exclusive false -> read.TestWaiterIsWokenHoweverTheLoadEnds/stores
if present ~= NOBODY and present ~= holder and left > 0 then
  --guard:lease-marks-waiter false -> read.TestWaiterIsWokenHoweverTheLoadEnds/stores
  if string.byte(header, 46) == 0 then
    redis.call('SETRANGE', key, '45', '\1')
  end
  return present .. bytes(left)
end
redis.call('SETRANGE', key, '31', holder .. bytes(time + ttl))
redis.call('PEXPIRE', key, ttl, 'GT')
return holder

-- Makes an Add lose if it has yet to arrive. The revision is the one in which that Add found nothing live.
local revision = ARGV[1]
local key = KEYS[1]
local header = read_header(key)

if not header or string.sub(header, 1, 25) ~= revision then
  return 1
end
local written, issued = number(header, 10), number(header, 26)
--guard:cancel-spares-set true -> TestACancelledAddSparesASetUnderWay
if issued <= written then
  redis.call('DEL', key)
  return 1
end

-- A Set holds a ticket, and would store nothing in a key that was deleted. So this overtakes
-- it as an Add does, which makes it draw again. The key still shows that a ticket is out.
local ticket = math.ceil((issued + 1) / 65536) * 65536
-- This changes nothing, but a full server lets a script go on once it has written.
redis.call('PEXPIRE', key, 1, 'GT')
--guard:cancel-beside-set skip -> TestACancelledAddLosesBesideASetUnderWay
redis.call('SETRANGE', key, '9', bytes(ticket))
redis.call('SETRANGE', key, '25', bytes(ticket + 1))
return 1

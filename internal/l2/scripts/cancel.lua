-- Makes an Add lose if it has yet to arrive. The revision is the one in which that Add found nothing live.
local revision = ARGV[1]
local key = KEYS[1]
local header = read_header(key)

if not header or before(header, LAST_TICKET) ~= revision then
  return 1
end
local last_ticket = number(header, LAST_TICKET)
--guard:cancel-spares-set true -> TestACancelledAddSparesASetUnderWay
if last_ticket <= number(header, TICKET) then
  redis.call('DEL', key)
  return 1
end

-- A Set is on its way, and would store nothing in a key that was deleted. So this overtakes
-- it as an Add does, which makes it draw again. The key still shows that a ticket is out.
local ticket = overtaking_ticket(last_ticket)
-- This changes nothing, but a full server lets a script go on once it has written.
redis.call('PEXPIRE', key, 1, 'GT')
--guard:cancel-beside-set skip -> TestACancelledAddLosesBesideASetUnderWay
write_field(key, TICKET, bytes(ticket))
write_field(key, LAST_TICKET, bytes(ticket + 1))
return 1

-- Stores an Add's value. The condition is the revision in which the caller found nothing live.
-- Returns 1 if it was stored.
--guard:add-revision drop operand 2 -> write.TestAddLosesToAWriteInside
if not header or before(header, LAST_TICKET) ~= condition then
  return 0
end
local ticket = bytes((next_ticket(header)))
store(ticket, ticket)
if channel ~= '' then
  redis.call('PUBLISH', channel, message)
end
return 1

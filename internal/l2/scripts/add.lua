-- Stores an Add's value. The condition is the revision in which the caller found nothing live.
-- Returns 1 if it was stored.
--guard:add-revision drop operand 2 -> write.TestAddLosesToAWriteInside
if not header or before(header, LAST_TICKET) ~= condition then
  return 0
end
local written, last_ticket = number(header, TICKET), number(header, LAST_TICKET)
local ticket = math.max(written, last_ticket) + 1
--guard:set-after-add false -> write.TestSetThatAnAddOvertakesStillStores
if last_ticket > written then
  -- A Set is on its way. It must lose if its caller has given up, and else try again.
  ticket = overtaking_ticket(last_ticket)
end
store(bytes(ticket), bytes(ticket))
if channel ~= '' then
  redis.call('PUBLISH', channel, message)
end
return 1

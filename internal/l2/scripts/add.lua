-- Stores an Add's value if the entry is still the revision in which the caller found nothing live.
-- Returns 1 if it was stored.
--guard:add-revision drop operand 2 -> write.TestAddLosesToAWriteInside
if not header or string.sub(header, 1, 25) ~= condition then
  return 0
end
local written, issued = number(header, 10), number(header, 26)
local ticket = math.max(written, issued) + 1
--guard:set-after-add false -> write.TestSetThatAnAddOvertakesStillStores
if issued > written then
  -- A Set holds a ticket. It must lose if its caller has given up, and else try again: see set.lua.
  ticket = math.ceil(ticket / 65536) * 65536
end
store(bytes(ticket), bytes(ticket))
if channel ~= '' then
  redis.call('PUBLISH', channel, message)
end
return 1

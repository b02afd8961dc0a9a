-- Stores a Set's value. The condition is the lineage and the ticket that ticket.lua gave.
-- The Set has been overwritten, and only publishes, if the key has been deleted
-- since, or a later ticket has been used. It returns 2 if another key has taken the deleted one's place.
--
-- But an Add cannot overwrite a Set. One that overtook a Set leaves a ticket that
-- ends in two zero bytes, and then this returns a new condition to try again with.
--guard:set-lineage drop operand 2 -> write.TestTimedOutSetLosesToLaterWrite/DeleteFetch
local same_lineage = header and string.sub(header, 2, 9) == string.sub(condition, 1, 8)
--guard:set-ticket drop operand 2 -> write.TestTimedOutSetLosesToLaterWrite/Set
if same_lineage and number(condition, 9) > number(header, 10) then
  local issued = string.sub(header, 26, 31)
  --guard:set-own-ticket replace arg 1 with issued -> write.TestTimedOutSetLandsInsideAnotherSet
  store(string.sub(condition, 9, 14), issued)
elseif same_lineage and string.sub(header, 14, 15) == '\0\0' then
  local ticket = bytes(number(header, 26) + 1)
  redis.call('SETRANGE', key, '25', ticket)
  return string.sub(header, 2, 9) .. ticket
end
--guard:set-loser-publishes replace with same_lineage and _ -> write.TestSetThatLosesToEvictionStillPublishes
if channel ~= '' then
  redis.call('PUBLISH', channel, message)
end
if header and not same_lineage then
  return 2
end
return 1

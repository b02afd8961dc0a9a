-- Stores a Set's value. The condition is ticket.lua's reply: the version, the lineage and this Set's ticket.
-- The Set has been overwritten, and only publishes, if the key has been deleted since, or a later ticket has been used.
-- It returns 2 if another key has taken the deleted one's place.
--
-- But an Add, a Take or an Update cannot overwrite a Set. If one has overtaken it, this returns a new condition to try again with.
--guard:set-lineage drop operand 2 -> write.TestTimedOutSetLosesToLaterWrite/DeleteFetch
local same_lineage = header and field(header, LINEAGE) == field(condition, LINEAGE)
--guard:set-ticket drop operand 2 -> write.TestTimedOutSetLosesToLaterWrite/Set
if same_lineage and number(condition, TICKET) > number(header, TICKET) then
  local last_ticket = field(header, LAST_TICKET)
  --guard:set-own-ticket replace arg 1 with last_ticket -> write.TestTimedOutSetLandsInsideAnotherSet
  store(field(condition, TICKET), last_ticket)
elseif same_lineage and number(header, TICKET) % OVERTAKING == 0 then
  local ticket = bytes(number(header, LAST_TICKET) + 1)
  write_field(key, LAST_TICKET, ticket)
  return before(header, TICKET) .. ticket
end
--guard:set-loser-publishes replace with same_lineage and _ -> write.TestSetThatLosesToEvictionStillPublishes
if channel ~= '' then
  redis.call('PUBLISH', channel, message)
end
if header and not same_lineage then
  return 2
end
return 1

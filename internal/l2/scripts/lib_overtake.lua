-- Put after lib_header.lua in the scripts that deal with an Add, a Take or an Update beside a Set.
--
-- Those depend on what the key holds, so a Set that arrives after one of them cannot count as made before it.
-- The Set must lose if its caller has given up, and else try again.

-- A write that overtakes a Set takes the next multiple of this as its ticket. That tells the Set to try again: see set.lua.
local OVERTAKING = 65536

local function overtaking_ticket(last_ticket)
  local most = 2^31 - 1 -- after that they start again, since ticket.lua takes a higher ticket for damage
  return (math.floor(last_ticket / OVERTAKING) % most + 1) * OVERTAKING
end

-- Returns the ticket for a write that draws none beforehand, and whether a Set may yet arrive.
local function next_ticket(header)
  local written, last_ticket = number(header, TICKET), number(header, LAST_TICKET)
  local was_overtaken = written > 0 and written % OVERTAKING == 0
  --guard:set-after-add drop operand 1 -> write.TestSetThatAnAddOvertakesStillStores
  --guard:set-overtaken-twice drop operand 2 -> write.TestSetThatUpdatesOvertakeStillStores
  if last_ticket > written or was_overtaken then
    return overtaking_ticket(math.max(written, last_ticket)), true
  end
  return written + 1, false
end


-- Put after lib_header.lua in the scripts that deal with an Add beside a Set.

-- An Add that overtakes a Set takes the next multiple of this as its ticket. That tells the Set to try again: see set.lua.
local OVERTAKING = 65536

local function overtaking_ticket(last_ticket)
  return (math.floor(last_ticket / OVERTAKING) + 1) * OVERTAKING
end


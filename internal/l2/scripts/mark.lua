-- Counts one more write, or check, in a node's marker, and returns the marker.
-- Only a check has the last two arguments. docs/architecture.md describes the two values.
local marker_key, clock_key = KEYS[1], KEYS[2]
local known_generation, known_count, sent, seen, settled = unpack(ARGV)

-- GETEX counts as a write, and a full server lets a script go on once it has written.
local marker = redis.pcall('GETEX', marker_key)
local generation, count, rest
if type(marker) == 'string' then
  generation, count, rest = string.match(marker, '^(%d+) (%d+) (.*)$')
end
local is_as_known = generation == known_generation and tonumber(count) >= tonumber(known_count)
if is_as_known and not seen then
  marker = string.format('%s %d %s', generation, count + 1, rest)
  redis.call('SET', marker_key, marker, 'KEEPTTL')
  return marker
end

-- The rest is for a check, or for a marker that is not as its node knew it.
local MARKER_LIFE, CLOCK_LIFE = '90000000', '604800000' -- 25 hours and a week
local LONG_PAUSE = 2000000
local NUMBER = '%016d '
local PAUSES_SIZE, BIRTHS_SIZE = 8 * 2 * 17, 128 * 17

local last_sent, last_settled, found = string.match(rest or '', '^(%d+) %d+ (%d+) (%d+ %d+ %d+)$')
local is_missing = not found
--guard:mark-notes-loss false -> TestLostClearIsRepaired
local is_lower = not is_missing and not is_as_known and tonumber(generation) <= tonumber(known_generation)

local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local node_saw = math.max(tonumber(known_generation), tonumber(seen or '0'))
local tick = math.max(now, node_saw + 1)

local clock = redis.pcall('GETEX', clock_key)
local identity, last, pauses, births
if type(clock) == 'string' then
  identity, last, pauses, births = string.match(clock, '^(%x+)/(%d+)/([%d ]*)/([%d ]+)$')
end
local has_new_lists = not identity
if identity then
  last = tonumber(last)
  tick = math.max(tick, last + 1)
else
  identity = string.sub(redis.sha1hex(marker_key .. string.format(NUMBER, tick)), 1, 16)
  last, pauses, births = tick, '', string.format(NUMBER, tick)
end

-- The clock is about to move on, and would then hide that it had gone back.
--guard:clock-notes-long-pause drop operand 1 -> TestALossIsProvenAfterOtherNodesHaveChecked
--guard:clock-notes-going-back drop operand 2 -> TestALossIsProvenByTheClockAlone
if tick - last > LONG_PAUSE or last < node_saw then
  pauses = string.sub(string.format(NUMBER .. NUMBER, last, tick) .. pauses, 1, PAUSES_SIZE)
  has_new_lists = true
end

-- What was found is noted in the marker, so that no lost reply can hide it.
if is_missing or is_lower then
  found = is_lower and string.format('%s %s %s', generation, count, last_sent) or '0 0 0'
  generation, count, last_settled = string.format('%d', tick), 0, '0'
  births = string.sub(string.format(NUMBER, tick) .. births, 1, BIRTHS_SIZE)
  has_new_lists = true
end
marker = string.format('%s %d %s %d %s %s', generation, count + 1, sent, now, settled or last_settled, found)
redis.call('SET', marker_key, marker, 'PX', MARKER_LIFE)

local head = string.format('%s/%016d/', identity, tick)
local lists = pauses .. '/' .. births
if has_new_lists then
  redis.call('SET', clock_key, head .. lists, 'PX', CLOCK_LIFE)
else
  redis.call('SETRANGE', clock_key, '0', head)
  redis.call('PEXPIRE', clock_key, CLOCK_LIFE)
end
if generation == known_generation then
  lists = '/'
end
return marker .. '/' .. head .. lists

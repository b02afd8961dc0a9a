-- Counts one more write, or check, in a node's marker. docs/formats.md describes the marker and the clock.
-- The node has seen the marker at the position "known". Only a check has the last three arguments.
local marker_key, clock_key = KEYS[1], KEYS[2]
local known, sent, seen, repaired, interval = ARGV[1], ARGV[2], ARGV[3], ARGV[4], ARGV[5]
-- A marker starts with its position: the generation, a space and the count, of 16 digits each.
local GENERATION_END, POSITION_END = 16, 33

-- GETEX counts as a write, and a full server lets a script go on once it has written.
local marker = redis.pcall('GETEX', marker_key)
if type(marker) ~= 'string' then
  marker = ''
end
local position, known_generation = string.sub(marker, 1, POSITION_END), string.sub(known, 1, GENERATION_END)
local generation, count = string.sub(position, 1, GENERATION_END), tonumber(string.sub(position, GENERATION_END + 2))

-- Behind a write, with the marker as expected, it returns only the new position.
if not seen and count and generation == known_generation and position >= known then
  position = string.format('%s %016d', generation, count + 1)
  redis.call('SETRANGE', marker_key, '0', position)
  return position
end

-- Otherwise it moves the clock too, and returns the marker and the clock.
local MARKER_LIFE, CLOCK_LIFE = '90000000', '604800000' -- 25 hours and a week
local LONG_PAUSE = 2000000
local LATEST = 2^52 -- a later time is damage, and too large to count on from
local NUMBER = '%016d '
local PAUSES_SIZE, GENERATIONS_SIZE = 8 * 2 * 17, 128 * 17

local last_sent, last_interval, last_repaired, found = string.match(marker, '^%d+ %d+ (%d+) (%d+) (%d+) (%d+ %d+ %d+)$')
local is_missing = not (found and count) or (tonumber(generation) or LATEST) >= LATEST
--guard:mark-notes-loss false -> TestLostClearIsRepaired
local is_lower = not is_missing and position < known

local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local node_saw = math.max(tonumber(known_generation), tonumber(seen or '0'))
local check_time = math.max(now, node_saw + 1)

local clock = redis.pcall('GETEX', clock_key)
local identity, last, pauses, generations
if type(clock) == 'string' then
  identity, last, pauses, generations = string.match(clock, '^(%x+)/(%d+)/([%d ]*)/([%d ]+)$')
end
if identity and tonumber(last) > LATEST then
  identity = nil
end
local has_new_lists = not identity
if identity then
  last = tonumber(last)
  check_time = math.max(check_time, last + 1)
else
  identity = string.sub(redis.sha1hex(marker_key .. string.format(NUMBER, check_time)), 1, 16)
  last, pauses, generations = check_time, '', string.format(NUMBER, check_time)
end

-- The clock is about to move on, and would then hide that it had gone back.
--guard:clock-notes-long-pause drop operand 1 -> TestALossIsProvenAfterOtherNodesHaveChecked
--guard:clock-notes-going-back drop operand 2 -> TestALossIsProvenByTheClockAlone
if check_time - last > LONG_PAUSE or last < node_saw then
  pauses = string.sub(string.format(NUMBER .. NUMBER, last, check_time) .. pauses, 1, PAUSES_SIZE)
  has_new_lists = true
end

-- What was found is noted in the marker, so that no lost reply can hide it.
if is_missing or is_lower then
  found = is_lower and position .. ' ' .. last_sent or '0 0 0'
  generation, count = string.format('%016d', check_time), 0
  generations = string.sub(string.format(NUMBER, check_time) .. generations, 1, GENERATIONS_SIZE)
  has_new_lists = true
end
if generation ~= known_generation then
  repaired = '0' -- the node has yet to learn of this generation
end
interval, repaired = interval or last_interval or '0', repaired or last_repaired
marker = string.format('%s %016d %s %s %s %s', generation, count + 1, sent, interval, repaired, found)
redis.call('SET', marker_key, marker, 'PX', MARKER_LIFE)

local head = string.format('%s/%016d/', identity, check_time)
local lists = pauses .. '/' .. generations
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

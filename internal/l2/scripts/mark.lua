-- Counts one more write in the marker KEYS[1], and returns the marker. That is three
-- decimal numbers: the count, and the bounds of the last counts that this server was found to lack.
--
-- The caller has seen the count reach "known". If it is lower now, the server has lost writes.
-- That is noted in the marker, so that no lost reply can hide it, and the count
-- leaps past every number that the lost writes may have had.
local key = KEYS[1]
local known, life = tonumber(ARGV[1]), ARGV[2]
local LEAP = 1048576

-- GETEX counts as a write, and a full server lets a script go on once it has written.
local marker = redis.pcall('GETEX', key)
local count, kept, lost
if type(marker) == 'string' then
  count, kept, lost = string.match(marker, '^(%d+) (%d+) (%d+)$')
end
if not count then
  count, kept, lost = '0', '0', '0'
end
--guard:mark-notes-loss false -> TestLostClearIsRepaired
if tonumber(count) < known then
  kept = count
  lost = string.format('%d', known + LEAP)
  count = lost
end
marker = string.format('%d %s %s', count + 1, kept, lost)
redis.call('SET', key, marker, 'PX', life)
return marker

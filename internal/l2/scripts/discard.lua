-- Deletes KEYS[1] if it has the wrong type, or still starts with the damaged bytes that the caller saw.
local key = KEYS[1]
local seen, size = unpack(ARGV)

local start = redis.pcall('GETRANGE', key, 0, size - 1)
--guard:discard-seen true -> TestDiscardOfADamagedEntrySparesItsSuccessor
if type(start) ~= 'string' or start == seen then
  redis.call('DEL', key)
end
return 1

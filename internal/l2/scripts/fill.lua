-- Stores a loaded value if the key's token is still the condition.
-- Returns 0 if it is not, 1 if stored, and 2 if stored and a waiter has yet to be woken.
if not header or string.sub(header, 2, 15) ~= condition then
  return 0
end
store(string.sub(header, 10, 15), string.sub(header, 26, 31))
if string.byte(header, 46) == 0 then
  return 1
elseif channel == '' then
  return 2
end
redis.pcall('PUBLISH', channel, message)
return 1

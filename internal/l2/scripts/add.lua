-- Stores an Add's value if the entry is still the revision in which the caller found nothing live.
-- Returns 1 if it was stored.
if not header or string.sub(header, 1, 25) ~= condition then
  return 0
end
local ticket = bytes(math.max(number(header, 10), number(header, 26)) + 1)
store(ticket, ticket)
if channel ~= '' then
  redis.call('PUBLISH', channel, message)
end
return 1

-- Makes the value that the caller saw last for at least ttl, and its key for life. Both are 0 for no expiry.
-- The token stays as it is. Returns 0 if the value has ended, and 1 if it lasts or has been replaced.
local revision, ttl, life = unpack(ARGV)
local key = KEYS[1]
local header = read_header(key)

if not header or redis.call('STRLEN', key) == HEADER_SIZE then
  return 0
end
local same_token = before(header, EXPIRY) == before(revision, EXPIRY)
local same_body = field(header, CHECKSUM) == field(revision, CHECKSUM)
--guard:touch-same-value true -> TestTouchRevivesNothing/single
local same_value = same_token and same_body
local time, expiry = now(), number(header, EXPIRY)
if not same_value or expiry == 0 then
  return 1
elseif expiry <= time then
  return 0
end

-- The key's own TTL goes first: a full server lets a script go on once it has written.
local wanted = time + ttl
if life == '0' then
  redis.call('PERSIST', key)
  wanted = 2^47 -- the body still names a TTL, so 0 would read as long past
else
  redis.call('PEXPIRE', key, life, 'GT')
end
if wanted > expiry then
  write_field(key, EXPIRY, bytes(wanted))
end
if field(header, HOLDER) == NOBODY then
  write_field(key, LEASE_END, bytes(time)) -- for the entry's age
end
return 1

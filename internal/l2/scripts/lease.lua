-- Takes the lease if it is free, or else asks its holder for a wake-up message.
-- Returns the holder, or '' if the entry is no longer the revision that the caller saw.
local revision, holder, ttl = unpack(ARGV)

if not header or string.sub(header, 1, 25) ~= revision then
  return ''
end
local time, present, ends = now(), string.sub(header, 32, 39), number(header, 40)
local lasts = ends > time or ends == 0 and redis.call('PTTL', key) >= 0
if present ~= NOBODY and present ~= holder and lasts then
  if string.byte(header, 46) == 0 then
    redis.call('SETRANGE', key, 45, '\1')
  end
  return present
end
redis.call('SETRANGE', key, 31, holder .. bytes(time + ttl))
redis.call('PEXPIRE', key, ttl, 'GT')
return holder

-- Makes the holder's lease last for ttl from now.
local holder, ttl = unpack(ARGV)
local key = KEYS[1]
local header = read_header(key)

--guard:renew-own-lease drop operand 2 -> TestFormerHolderCannotRenewTheLease
if header and string.sub(header, 32, 39) == holder then
  -- PEXPIRE goes first: a full server lets a script go on once it has written.
  redis.call('PEXPIRE', key, ttl, 'GT')
  redis.call('SETRANGE', key, '39', bytes(now() + ttl))
end
return 1

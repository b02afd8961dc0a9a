-- Makes the holder's lease last for ttl from now.
local holder, ttl = unpack(ARGV)
local key = KEYS[1]
local header = read_header(key)

--guard:renew-own-lease drop operand 2 -> TestFormerHolderCannotRenewTheLease
if header and field(header, HOLDER) == holder then
  -- PEXPIRE goes first: a full server lets a script go on once it has written.
  redis.call('PEXPIRE', key, ttl, 'GT')
  write_field(key, LEASE_END, bytes(now() + ttl))
end
return 1

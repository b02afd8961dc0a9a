-- Gives a Set its place in the order of the key's writes, and keeps the token alive for it.
-- The value stays as it is. Returns the start of the header as the Set would leave it: version, lineage and ticket.
local new_lineage, life = unpack(ARGV)
local key = KEYS[1]
local header = read_header(key)
local TOO_HIGH = 2^47 -- only damage gets a ticket there

--guard:ticket-order drop arg 2 of operand 2 -> write.TestTimedOutSetLandsInsideAnotherSet
local last_ticket = header and math.max(number(header, TICKET), number(header, LAST_TICKET))
if not last_ticket or last_ticket >= TOO_HIGH then
  local start, no_checksum = '\1' .. new_lineage, '\0\0\0\0'
  redis.call('SET', key, start .. ZERO .. ZERO .. no_checksum .. bytes(1) .. NO_LEASE, 'PX', life)
  return start .. bytes(1)
end
local ticket = bytes(last_ticket + 1)
write_field(key, LAST_TICKET, ticket)
if field(header, HOLDER) ~= NOBODY and field(header, LEASE_END) == ZERO then
  -- The lease was to end with the key, and must not grow with it.
  write_field(key, LEASE_END, bytes(now() + redis.call('PTTL', key)))
end
redis.call('PEXPIRE', key, life, 'GT')
return before(header, TICKET) .. ticket

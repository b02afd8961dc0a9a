-- Removes the value that the caller saw. Returns 1 if it was there.
-- With an empty checksum it removes any value that has the token, which is the one seen or one loaded since.
local token, checksum, token_life, channel, message = unpack(ARGV)
local key = KEYS[1]
local header = read_header(key)

--guard:take-token drop operand 2 -> write.TestUnconfirmedChangeLeavesARivalsValueAlone/Take
if not header or before(header, EXPIRY) ~= token then
  return 0
end
--guard:take-checksum false -> write.TestChangeBesideARefreshGetsTheRefreshedValue/Take
if checksum ~= '' and field(header, CHECKSUM) ~= checksum then
  return 0
end
-- The deletion comes first: a full server lets a script go on once it has written.
redis.call('DEL', key)
local ticket, set_may_arrive = next_ticket(header)
--guard:take-spares-set false -> write.TestSetThatATakeOvertakesStillStores
if set_may_arrive then
  -- That Set would store nothing in a key that was deleted. So the key stays without a value, and shows that a ticket is out.
  local no_checksum = '\0\0\0\0'
  local placeholder = before(header, TICKET) .. bytes(ticket) .. ZERO .. no_checksum .. bytes(ticket + 1) .. NO_LEASE
  redis.call('SET', key, placeholder, 'PX', token_life)
end
if channel ~= '' then
  redis.call('PUBLISH', channel, message)
end
return 1

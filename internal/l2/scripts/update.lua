-- Replaces the body of the live value that the caller saw, and ends any lease. Returns 1 if it did.
-- The value keeps its expiry, which a Touch may have moved since.
local seen, checksum, body, channel, message = unpack(ARGV)
local key = KEYS[1]
local header = read_header(key)

--guard:update-token drop operand 2 -> write.TestUpdateRunsAgainAfterAWriteOfTheSameValue
if not header or before(header, EXPIRY) ~= before(seen, EXPIRY) then
  return 0
end
--guard:update-checksum false -> write.TestChangeBesideARefreshGetsTheRefreshedValue/Update
if field(header, CHECKSUM) ~= field(seen, CHECKSUM) then
  return 0
end
-- A Set has begun since. It goes first, or a busy key's Updates would overtake it until it gave up.
--guard:update-yields-to-new-set false -> write.TestUpdateLetsASetThatBeganInsideItGoFirst
if field(header, LAST_TICKET) ~= field(seen, LAST_TICKET) then
  return 0
end
local expiry = field(header, EXPIRY)
--guard:update-live false -> write.TestUpdateOfAValueThatEndsMeanwhileMisses/expiry
if expiry ~= ZERO and number(header, EXPIRY) <= now() then
  return 0
end

local ticket = bytes((next_ticket(header)))
-- Without a holder these fields are no lease, and may tell the value's age.
local lease = field(header, HOLDER) == NOBODY and string.sub(header, HOLDER) or NO_LEASE
redis.call('SET', key, before(header, TICKET) .. ticket .. expiry .. checksum .. ticket .. lease .. body, 'KEEPTTL')
if channel ~= '' then
  redis.call('PUBLISH', channel, message)
end
return 1

-- Deletes KEYS, then publishes the messages that follow the first three arguments. Returns the number of listeners.
--
-- The deletion comes first, even of a key that does not exist. A full server
-- allows it, and a replica or a master that is cut off refuses it, and so
-- neither acknowledges a write nor echoes a beat.
local publish, channel, durable = unpack(ARGV)

--guard:write-before-wait false operand 2 -> TestWriteThatFindsNothingStillWritesBeforeItWaits/single
if redis.call('DEL', unpack(KEYS)) == 0 and durable == '1' then
  -- WAIT covers only what its connection wrote, and the deletion that matters may be another's.
  redis.call('SET', KEYS[1], '')
  redis.call('DEL', KEYS[1])
end
local listeners = 0
for i = 4, #ARGV do
  listeners = redis.call(publish, channel, ARGV[i])
end
return listeners

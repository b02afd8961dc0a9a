-- Gives the heir's lock, KEYS[1], to a node for a while, unless another has it. Returns 1 if the node has it.
local key = KEYS[1]
local node, life = unpack(ARGV)

-- GETEX counts as a write, and a full server lets a script go on once it has written.
local holder = redis.pcall('GETEX', key)
--guard:one-heir false -> TestOneListenerRepairsForANodeThatIsGone
if type(holder) == 'string' and holder ~= node then
  return 0
end
redis.call('SET', key, node, 'PX', life)
return 1

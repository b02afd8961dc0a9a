-- Adds receipts to the list in KEYS[1]. One that has grown too long, or is damaged, starts again.
local key = KEYS[1]
local receipts = ARGV[1]
local MAX_BYTES, RECEIPT_BYTES, LIFE = 4194304, 16, '90000000' -- 25 hours

-- This counts as a write, and a full server lets a script go on once it has written.
redis.call('PEXPIRE', key, LIFE)
local size = redis.pcall('APPEND', key, receipts)
if type(size) ~= 'number' or size > MAX_BYTES or size % RECEIPT_BYTES ~= 0 then
  redis.call('SET', key, receipts)
end
return redis.call('PEXPIRE', key, LIFE)

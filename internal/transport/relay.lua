-- Runs one plain command on KEYS[1]. Returns the server's time in microseconds, and the reply.
local command = ARGV[1]

local reply = redis.call(command, KEYS[1], unpack(ARGV, 2))
local time = redis.call('TIME')
return {time[1] * 1000000 + time[2], reply}

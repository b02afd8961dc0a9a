-- Stores a Set's value. The condition is the lineage and the ticket that ticket.lua gave.
-- The Set has been overwritten, and only publishes, if the key has been deleted
-- since, or a later ticket has been used.
local same_lineage = header and string.sub(header, 2, 9) == string.sub(condition, 1, 8)
if same_lineage and number(condition, 9) > number(header, 10) then
  store(string.sub(condition, 9, 14), string.sub(header, 26, 31))
end
if channel ~= '' then
  redis.call('PUBLISH', channel, message)
end
return 1

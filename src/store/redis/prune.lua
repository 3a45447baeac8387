-- Removes from a table's ordered set the ids whose records have expired.
--
-- KEYS  the ordered set, then the records
-- ARGV  the records' ids
-- Reply how many were removed

local removed = 0
for i = 1, #ARGV do
  if redis.call('EXISTS', KEYS[i + 1]) == 0 then removed = removed + redis.call('ZREM', KEYS[1], ARGV[i]) end
end
return removed

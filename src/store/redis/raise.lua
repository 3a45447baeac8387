-- Raises the format version. A full Redis takes this too, since the first write frees memory (see full.lua).
--
-- KEYS  the version
-- ARGV  the new version, and then those that it replaces. A missing version counts as the first of those
-- Reply the version that was there

local found = redis.call('GET', KEYS[1]) or ARGV[2]
for i = 2, #ARGV do
  if found == ARGV[i] then
    redis.call('DEL', KEYS[1])
    redis.call('SET', KEYS[1], ARGV[1])
  end
end
return found

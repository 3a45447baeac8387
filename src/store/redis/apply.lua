-- One transaction (see txn.rs): every guard is checked before the first record is written.
--
-- KEYS  [once] [epoch] rates... expects... counters...   these are read together
--       then for each put and each delete: the record, and its table's ordered set if it has one
-- ARGV  has once (0|1), epoch ('' for none), counts of rates, expects, counters, puts and deletes, dry run (0|1), then
--       rate     limit, window in seconds
--       expect   body ('' for absent)
--       counter  change, least ('' for none), most ('' for none), ttl in ms ('' for none)
--       put      body, ttl in ms ('' for none), id in the ordered set ('' if unlisted)
--       delete   id in the ordered set ('' if unlisted)
-- Reply verdict, position, found body or '', then used and reset for each rate, then the counters' values
--
-- Counters stay below 2^53 and are written with '%.0f': tostring would round them to 14 digits.

local DONE, REPEATED, STALE, RATE_LIMITED, CONFLICT, OUT_OF_BOUNDS = 0, 1, 2, 3, 4, 5
local COUNTER_MAX = 8e15

local has_once, epoch, dry_run = ARGV[1] == '1', ARGV[2], ARGV[8] == '1'
local rates, expects, counters = tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
local reads = (has_once and 1 or 0) + (epoch ~= '' and 1 or 0) + rates + expects + counters
local found = reads > 0 and redis.call('MGET', unpack(KEYS, 1, reads)) or {}
local key, arg = 0, 8
local reply = { DONE, 0, '' }

local function refuse(verdict, position, body)
  reply[1], reply[2], reply[3] = verdict, position, body or ''
  return reply
end

local function set(name, body, ttl)
  if ttl == '' then redis.call('SET', name, body) else redis.call('SET', name, body, 'PX', ttl) end
end

if has_once then
  key = key + 1
  if found[key] then return refuse(REPEATED, 0, found[key]) end
end

if epoch ~= '' then
  key = key + 1
  if (found[key] or '0') ~= epoch then return refuse(STALE, 0) end
end

if rates > 0 then
  local now, logs, has_room = clock(), {}, true
  for i = 1, rates do
    logs[i] = open_log(found[key + i], now)
    has_room = has_room and logs[i].used < tonumber(ARGV[arg + 2 * i - 1])
  end
  for i = 1, rates do
    local limit, seconds = tonumber(ARGV[arg + 1]), tonumber(ARGV[arg + 2])
    key, arg = key + 1, arg + 2
    if has_room then
      count_in(logs[i], limit, seconds, now)
      save_log(KEYS[key], logs[i], seconds)
    end
    reply[2 + 2 * i], reply[3 + 2 * i] = logs[i].used, reset_of(logs[i], limit, now)
  end
  if not has_room then return refuse(RATE_LIMITED, 0) end
end

for i = 1, expects do
  key, arg = key + 1, arg + 1
  if (found[key] or '') ~= ARGV[arg] then return refuse(CONFLICT, i - 1, found[key]) end
end

local first_value = #reply
for i = 1, counters do
  local at = arg + 4 * (i - 1)
  local value = tonumber(found[key + i] or '0') + tonumber(ARGV[at + 1])
  local least, most = tonumber(ARGV[at + 2]), tonumber(ARGV[at + 3])
  if (least and value < least) or (most and value > most) then
    return refuse(OUT_OF_BOUNDS, i - 1, found[key + i] or '0')
  end
  reply[first_value + i] = math.max(0, math.min(value, COUNTER_MAX))
end

if dry_run then return reply end

for i = 1, counters do
  key, arg = key + 1, arg + 4
  set(KEYS[key], string.format('%.0f', reply[first_value + i]), ARGV[arg])
end

for _ = 1, tonumber(ARGV[6]) do
  local body, ttl, id = ARGV[arg + 1], ARGV[arg + 2], ARGV[arg + 3]
  key, arg = key + 1, arg + 3
  set(KEYS[key], body, ttl)
  if id ~= '' then
    -- The ordered set outlives its longest-lived record, by a margin that makes renewing it rare.
    key = key + 1
    local left = redis.call('PTTL', KEYS[key])
    redis.call('ZADD', KEYS[key], '0', id)
    if ttl == '' then
      if left >= 0 then redis.call('PERSIST', KEYS[key]) end
    elseif left ~= -1 and left < tonumber(ttl) then
      redis.call('PEXPIRE', KEYS[key], string.format('%.0f', tonumber(ttl) + 10000))
    end
  end
end

for _ = 1, tonumber(ARGV[7]) do
  key, arg = key + 1, arg + 1
  redis.call('DEL', KEYS[key])
  if ARGV[arg] ~= '' then
    key = key + 1
    redis.call('ZREM', KEYS[key], ARGV[arg])
  end
end

return reply

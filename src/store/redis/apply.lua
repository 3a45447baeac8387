-- Several transactions (see txn.rs), one after another, each all or nothing.
--
-- Rate logs, lists of ids and the counters that were read are written once, at the end, so a busy tenant's cost one
-- write for the whole batch. Any other counter is changed in place, which is cheaper for a tenant with one payment in
-- the batch, and changed back if its transaction is refused.
--
-- KEYS  a pulse, the keys to read, and then the rest, each once. A key is named by its position here
-- ARGV  the plan, the epoch floor (see rollback.rs), 1 if a WAIT follows, and then the bodies of records
-- Reply packed numbers, and then the bodies that failed a guard. For each transaction the numbers are its verdict, a
--       count, and that many more: used and reset for each rate that was looked at, and then the counters' values, or
--       the position of the guard that failed and the number that it found
--
-- The plan is a row of MessagePack values, with false for none. batch.rs writes it:
--   start        how many keys are read, and the counts of transactions and of lists
--   transaction  once key, epoch's key, epoch, dry run, essential (see essential.rs), and where each of these ends:
--     rate       key, limit, seconds, ttl in seconds
--     expect     key, body
--     counter    key, change, the change in digits, whether to refuse a sum below zero, most, ttl in ms
--     put        key, body, ttl in ms
--     delete     key
--   list         sorted set, least ttl, ttl to renew with, where it ends, and then a key and an id for each record
--
-- Beside the calls themselves, what costs most is making tables, making long strings and formatting numbers.

local TXN_SIZE, RATE_SIZE, EXPECT_SIZE, COUNTER_SIZE, PUT_SIZE, LIST_SIZE, LISTED_SIZE = 10, 4, 2, 6, 3, 4, 2
local DONE, REPEATED, STALE, RATE_LIMITED, CONFLICT, OUT_OF_BOUNDS, DAMAGED, NO_ROOM = 0, 1, 2, 3, 4, 5, 6, 7
local COUNTER_MAX = 8e15
local keys, bodies, call, try, type, unpack = KEYS, ARGV, redis.call, redis.pcall, type, unpack

local is_full, refusal = begin_writes(keys[1])
if refusal then return refusal end

-- Lua gives fewer than 8,000 values at once. Before them comes the offset of the rest, or -1.
local plan = { cmsgpack.unpack_limit(ARGV[1], 7000, 0) }
while plan[1] >= 0 do
  local more, length = { cmsgpack.unpack_limit(ARGV[1], 7000, plan[1]) }, #plan
  for index = 2, #more do plan[length + index - 1] = more[index] end
  plan[1] = more[1]
end
local read_count, txn_count, list_count, next_txn, epoch_floor = plan[2], plan[3], plan[4], 5, tonumber(ARGV[2])
-- All by key position. A counter is a number in `values` until it is saved, and `unsaved` has its ttl or false.
local values, is_written, unsaved, logs = call('MGET', unpack(keys, 1, read_count)), {}, {}, {}
local reply, replied, found_bodies, deleted = {}, 0, {}, {}

-- Numbers stay below 2^53. tostring would round them to 14 digits, and '%.0f' is slow, but '%d' may have only 32 bits.
local function digits(number)
  if number < 1e9 then return string.format('%d', number) end
  local low = number % 1e9
  return string.format('%d%09d', (number - low) / 1e9, low)
end

local function text(value)
  return type(value) == 'number' and digits(value) or value
end

local function set(key, body, ttl)
  if ttl then call('SET', keys[key], body, 'PX', ttl) else call('SET', keys[key], body) end
end

local function refuse(verdict, position, found)
  reply[replied + 1], reply[replied + 2], replied = position, found, replied + 2
  return verdict
end

-- The number that it gives for a body is its place among the bodies, or 0 if there is no record.
local function refuse_with_body(verdict, position, body)
  if not body then return refuse(verdict, position, 0) end
  found_bodies[#found_bodies + 1] = text(body)
  return refuse(verdict, position, #found_bodies)
end

local function count_rates(first, last)
  local has_room = true
  for at = first, last, RATE_SIZE do
    local key = plan[at]
    local log = logs[key] or open_log(values[key], plan[at + 2], plan[at + 3])
    logs[key], has_room = log, has_room and log.used < plan[at + 1]
  end
  for at = first, last, RATE_SIZE do
    local log, limit = logs[plan[at]], plan[at + 1]
    if has_room then count_in(log, limit) end
    reply[replied + 1], reply[replied + 2], replied = log.used, reset_of(log, limit), replied + 2
  end
  return has_room
end

local function adds_a_record(first, last)
  for at = first, last, PUT_SIZE do
    local key = plan[at]
    if values[key] == false or (values[key] == nil and call('EXISTS', keys[key]) == 0) then return true end
  end
  return false
end

-- Takes back what these counters changed in place, and gives the verdict that it is given.
local function undo(first, last, verdict)
  for at = first, last, COUNTER_SIZE do
    local key = plan[at]
    if key > read_count and call('DECRBY', keys[key], plan[at + 2]) == 0 then call('DEL', keys[key]) end
  end
  return verdict
end

-- Puts the counters' new values behind the reply. Gives the verdict, and whether any of them is not in Redis yet.
local function add_to_counters(first, last)
  local place, has_unsaved = replied, false
  for at = first, last, COUNTER_SIZE do
    local key, change, most = plan[at], plan[at + 1], plan[at + 4]
    local value
    if key <= read_count then
      value, has_unsaved = tonumber(values[key] or 0), true
    else
      value = try('INCRBY', keys[key], plan[at + 2])
      value = type(value) == 'number' and value - change
      if value == 0 and plan[at + 5] then call('PEXPIRE', keys[key], plan[at + 5]) end
    end
    if not value then return undo(first, at - 1, DAMAGED) end
    local sum = value + change
    if (most and sum > most) or (sum < 0 and plan[at + 3]) then
      return undo(first, at, refuse(OUT_OF_BOUNDS, place - replied, value))
    end
    if sum > COUNTER_MAX then sum, has_unsaved = COUNTER_MAX, true end
    place = place + 1
    reply[place] = sum < 0 and 0 or sum
  end
  return DONE, has_unsaved
end

local function keep_counters(first, last)
  local place = replied + 1
  for at = first, last, COUNTER_SIZE do
    local key, value = plan[at], reply[place]
    if key <= read_count or value == COUNTER_MAX then values[key], unsaved[key] = value, plan[at + 5] end
    place = place + 1
  end
end

local function write_records(first, last_put, last)
  for at = first, last_put, PUT_SIZE do
    local key, body = plan[at], bodies[plan[at + 1]]
    set(key, body, plan[at + 2])
    is_written[key] = true
    if key <= read_count then values[key] = body end
    -- Even to write nil makes an entry.
    if unsaved[key] ~= nil then unsaved[key] = nil end
  end
  for at = last_put + 1, last do
    local key = plan[at]
    values[key], is_written[key], deleted[#deleted + 1] = false, true, key
    if unsaved[key] ~= nil then unsaved[key] = nil end
  end
end

local function apply(start)
  local once, epoch_key, epoch, dry_run, is_essential, rates_end, expects_end, counters_end, puts_end, txn_end =
    unpack(plan, start, start + TXN_SIZE - 1)
  next_txn = txn_end + 1
  if values[once] then return refuse_with_body(REPEATED, 0, values[once]) end
  if epoch_key then
    local found = (values[epoch_key] or 0) + 0
    if found > 0 and found < epoch_floor then
      values[epoch_key], unsaved[epoch_key] = epoch_floor, false
      return STALE
    end
    if found ~= epoch then return STALE end
  end
  if rates_end >= start + TXN_SIZE then
    -- A tenant's rates are as few as its credentials. Those of strangers, who have no epoch, are without number.
    if is_full and not epoch_key then return NO_ROOM end
    if not count_rates(start + TXN_SIZE, rates_end) then return RATE_LIMITED end
  end
  if txn_end == rates_end then return DONE end
  for at = rates_end + 1, expects_end, EXPECT_SIZE do
    local found, expected = values[plan[at]], bodies[plan[at + 1]] or false
    if found ~= expected and text(found) ~= expected then
      return refuse_with_body(CONFLICT, (at - rates_end - 1) / EXPECT_SIZE, found)
    end
  end

  local verdict, has_unsaved = add_to_counters(expects_end + 1, counters_end)
  if verdict ~= DONE then return verdict end
  if not dry_run then
    if is_full and not is_essential and adds_a_record(counters_end + 1, puts_end) then
      return undo(expects_end + 1, counters_end, NO_ROOM)
    end
    if has_unsaved then keep_counters(expects_end + 1, counters_end) end
    write_records(counters_end + 1, puts_end, txn_end)
  end
  replied = replied + (counters_end - expects_end) / COUNTER_SIZE
  return DONE
end

for _ = 1, txn_count do
  local start = replied + 1
  reply[start], reply[start + 1], replied = DAMAGED, 0, start + 1
  -- Only a guard can fail, on a record that something else has damaged. That must not fail the other tenants'.
  local is_whole, verdict = pcall(apply, next_txn)
  reply[start], reply[start + 1] = is_whole and verdict or DAMAGED, replied - start - 1
end

for key, log in next, logs do save_log(keys[key], log) end
for key, ttl in next, unsaved do set(key, digits(values[key]), ttl) end
local added, removed, removals = {}, {}, 0
for index = 1, #deleted do
  if not values[deleted[index]] then removed[removals + 1], removals = keys[deleted[index]], removals + 1 end
end
if removals > 0 then call('DEL', unpack(removed, 1, removals)) end

local start = next_txn
for _ = 1, list_count do
  local list, ttl, list_end, adds = keys[plan[start]], plan[start + 2], plan[start + 3], 0
  removals = 0
  for at = start + LIST_SIZE, list_end, LISTED_SIZE do
    local key = plan[at]
    if is_written[key] and values[key] == false then
      removed[removals + 1], removals = plan[at + 1], removals + 1
    elseif is_written[key] then
      added[adds + 1], added[adds + 2], adds = '0', plan[at + 1], adds + 2
    end
  end
  if adds > 0 then
    local left = call('PTTL', list)
    call('ZADD', list, unpack(added, 1, adds))
    if not ttl then
      if left >= 0 then call('PERSIST', list) end
    elseif left ~= -1 and left < plan[start + 1] then
      call('PEXPIRE', list, ttl)
    end
  end
  if removals > 0 then call('ZREM', list, unpack(removed, 1, removals)) end
  start = list_end + 1
end
-- WAIT covers only its own connection's writes, and a transaction that is repeated or refused makes none.
if ARGV[3] == '1' then call('SET', keys[1], 1, 'EX', 10) end
return { struct.pack('>' .. string.rep('d', replied), unpack(reply, 1, replied)), unpack(found_bodies) }

-- Several transactions (see txn.rs), one after another, each all or nothing.
--
-- Rate logs, lists of ids and the counters that were read are written once, at the end, so a busy tenant's cost one
-- write for the whole batch. Any other counter is changed in place, which is cheaper for a tenant with one payment in
-- the batch, and changed back if its transaction is refused.
--
-- KEYS  a pulse, the keys to read, and then the rest, each once. A key is named by its position here
-- ARGV  the plan, the epoch floor (see rollback.rs), 1 if a WAIT follows, and then the bodies of records
--       The plan is packed in the forms below, with 0 or an empty text for none. batch.rs writes it.
-- Reply packed numbers, and then the bodies that failed a guard. For each transaction the numbers are its verdict, a
--       count, and that many more: used and reset for each rate that was looked at, and then the counters' values, or
--       the position of the guard that failed and the number that it found
--
-- Beside the calls themselves, what costs most is making tables, making long strings and formatting numbers.

-- How many keys are read, and the counts of transactions and of lists
local PLAN = '>HHH'
-- Where the next transaction starts, the once key, the epoch's key, the epoch, dry run, essential (see essential.rs),
-- and the counts of rates, expects, counters, puts and deletes
local TXN = '>I4HHdBBHHHHH'
local RATE, EXPECT, DELETE = '>HI4I4', '>HH', '>H' -- key, limit, seconds; key, body; key
local COUNTER = '>HdddBc0Bc0' -- key, change, least, most, the change in digits, ttl in ms
local PUT = '>HHBc0' -- key, body, ttl in ms
local LIST, LISTED = '>HdBc0H', '>HI4c0' -- sorted set, least ttl, ttl to renew with, count of records; key, id

local DONE, REPEATED, STALE, RATE_LIMITED, CONFLICT, OUT_OF_BOUNDS, DAMAGED, NO_ROOM = 0, 1, 2, 3, 4, 5, 6, 7
local COUNTER_MAX = 8e15
local call, keys, bodies, read, format, type = redis.call, KEYS, ARGV, struct.unpack, string.format, type

local is_full, refusal = begin_writes(keys[1])
if refusal then return refusal end

local plan, epoch_floor, now = ARGV[1], tonumber(ARGV[2]), clock()
local read_count, txn_count, list_count, next_txn = read(PLAN, plan)
-- All by key position. A counter is a number in `values` until it is saved, with its ttl in `unsaved`.
local values, is_written, unsaved, logs = call('MGET', unpack(keys, 1, read_count)), {}, {}, {}
local reply, replied, found_bodies = {}, 0, {}

-- Numbers stay below 2^53. tostring would round them to 14 digits, and '%.0f' is slow, but '%d' may have only 32 bits.
local function digits(number)
  if number < 1e9 then return format('%d', number) end
  local low = number % 1e9
  return format('%d%09d', (number - low) / 1e9, low)
end

local function text(value)
  return type(value) == 'number' and digits(value) or value
end

local function set(key, body, ttl)
  if ttl == '' then call('SET', keys[key], body) else call('SET', keys[key], body, 'PX', ttl) end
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

local function is_current(key, expected)
  local epoch = (values[key] or 0) + 0
  if epoch > 0 and epoch < epoch_floor then
    values[key], unsaved[key] = epoch_floor, ''
    return false
  end
  return epoch == expected
end

-- Gives whether all had room, and where the expects start.
local function count_rates(first, count)
  local has_room, at = true, first
  for _ = 1, count do
    local key, limit, seconds, after = read(RATE, plan, at)
    logs[key] = logs[key] or open_log(values[key], seconds, now)
    has_room, at = has_room and logs[key].used < limit, after
  end
  at = first
  for _ = 1, count do
    local key, limit, _, after = read(RATE, plan, at)
    local log = logs[key]
    if has_room then count_in(log, limit, now) end
    reply[replied + 1], reply[replied + 2], replied, at = log.used, reset_of(log, limit, now), replied + 2, after
  end
  return has_room, at
end

local function adds_a_record(at, count)
  for _ = 1, count do
    local key, _, _, after = read(PUT, plan, at)
    if values[key] == false or (values[key] == nil and call('EXISTS', keys[key]) == 0) then return true end
    at = after
  end
  return false
end

-- Takes back what the first `count` counters changed in place, and gives the verdict that it is given.
local function undo(at, count, verdict)
  for _ = 1, count do
    local key, _, _, _, change, _, after = read(COUNTER, plan, at)
    if key > read_count and call('DECRBY', keys[key], change) == 0 then call('DEL', keys[key]) end
    at = after
  end
  return verdict
end

-- Puts the counters' new values behind the reply. Gives the verdict, where the puts start, and whether any of the
-- values is not in Redis yet.
local function add_to_counters(first, count)
  local at, has_unsaved = first, false
  for number = 1, count do
    local key, change, least, most, change_text, ttl, after = read(COUNTER, plan, at)
    local value
    if key <= read_count then
      value = tonumber(values[key] or 0)
    else
      value = redis.pcall('INCRBY', keys[key], change_text)
      value = type(value) == 'number' and value - change
      if value == 0 and ttl ~= '' then call('PEXPIRE', keys[key], ttl) end
    end
    if not value then return undo(first, number - 1, DAMAGED) end
    local sum = value + change
    if sum < least or sum > most then return undo(first, number, refuse(OUT_OF_BOUNDS, number - 1, value)) end
    reply[replied + number] = sum < 0 and 0 or sum > COUNTER_MAX and COUNTER_MAX or sum
    at, has_unsaved = after, has_unsaved or key <= read_count or sum > COUNTER_MAX
  end
  return DONE, at, has_unsaved
end

local function keep_counters(at, count)
  for number = 1, count do
    local key, _, _, _, _, ttl, after = read(COUNTER, plan, at)
    local value = reply[replied + number]
    if key <= read_count or value == COUNTER_MAX then values[key], unsaved[key] = value, ttl end
    at = after
  end
end

local function write_records(at, puts, deletes)
  for _ = 1, puts do
    local key, body, ttl, after = read(PUT, plan, at)
    values[key], is_written[key], unsaved[key], at = bodies[body], true, nil, after
    set(key, bodies[body], ttl)
  end
  for _ = 1, deletes do
    local key, after = read(DELETE, plan, at)
    values[key], is_written[key], unsaved[key], at = false, true, nil, after
  end
end

local function apply(start)
  local after, once, epoch_key, epoch, dry_run, is_essential, rates, expects, counters, puts, deletes, at =
    read(TXN, plan, start)
  next_txn = after
  if values[once] then return refuse_with_body(REPEATED, 0, values[once]) end
  if epoch_key > 0 and not is_current(epoch_key, epoch) then return STALE end
  if rates > 0 then
    -- A tenant's rates are as few as its credentials. Those of strangers, who have no epoch, are without number.
    if is_full and epoch_key == 0 then return NO_ROOM end
    local has_room
    has_room, at = count_rates(at, rates)
    if not has_room then return RATE_LIMITED end
  end
  for number = 1, expects do
    local key, body
    key, body, at = read(EXPECT, plan, at)
    if text(values[key]) ~= (bodies[body] or false) then return refuse_with_body(CONFLICT, number - 1, values[key]) end
  end

  local verdict, puts_at, has_unsaved = add_to_counters(at, counters)
  if verdict ~= DONE then return verdict end
  if dry_run == 0 then
    if is_full and is_essential == 0 and adds_a_record(puts_at, puts) then return undo(at, counters, NO_ROOM) end
    if has_unsaved then keep_counters(at, counters) end
    write_records(puts_at, puts, deletes)
  end
  replied = replied + counters
  return DONE
end

for _ = 1, txn_count do
  local start = replied + 1
  reply[start], reply[start + 1], replied = DAMAGED, 0, start + 1
  -- Only a guard can fail, on a record that something else has damaged. That must not fail the other tenants'.
  local is_whole, verdict = pcall(apply, next_txn)
  reply[start], reply[start + 1] = is_whole and verdict or DAMAGED, replied - start - 1
end

for key, log in next, logs do save_log(keys[key], log, now) end
for key, ttl in next, unsaved do set(key, digits(values[key]), ttl) end
local added, removed, removals = {}, {}, 0
for key in next, is_written do
  if not values[key] then removed[removals + 1], removals = keys[key], removals + 1 end
end
if removals > 0 then call('DEL', unpack(removed, 1, removals)) end

local at = next_txn
for _ = 1, list_count do
  local list_key, least_ttl, ttl, count, first = read(LIST, plan, at)
  local list, adds = keys[list_key], 0
  at, removals = first, 0
  for _ = 1, count do
    local key, id, after = read(LISTED, plan, at)
    if is_written[key] and values[key] then
      added[adds + 1], added[adds + 2], adds = '0', id, adds + 2
    elseif is_written[key] then
      removed[removals + 1], removals = id, removals + 1
    end
    at = after
  end
  if adds > 0 then
    local left = call('PTTL', list)
    call('ZADD', list, unpack(added, 1, adds))
    if ttl == '' then
      if left >= 0 then call('PERSIST', list) end
    elseif left ~= -1 and left < least_ttl then
      call('PEXPIRE', list, ttl)
    end
  end
  if removals > 0 then call('ZREM', list, unpack(removed, 1, removals)) end
end
-- WAIT covers only its own connection's writes, and a transaction that is repeated or refused makes none.
if ARGV[3] == '1' then call('SET', keys[1], 1, 'EX', 10) end
return { struct.pack('>' .. string.rep('d', replied), unpack(reply, 1, replied)), unpack(found_bodies) }

-- Sliding-window rate logs, for the script that is appended to this one. window.rs explains the method.
-- A log is a string: the count in the window, then an entry for each slot, oldest first. An entry is the
-- microsecond at which it leaves the window, and its count. Time is Redis's own, so that gateways need not agree.

local SLOTS, TOTAL_AND_ENTRY, ENTRY, WHOLE, TOTAL_SIZE, ENTRY_SIZE = 64, '>I4dI4', '>dI4', '>I4c0dI4', 4, 12
local read = struct.unpack
local now -- in microseconds, from when the first log is opened

-- Opens a stored log (false if there is none). Its entries in the window lie from `first` to `last` in `stored`, and
-- the first of them ends at `ends`. What is counted now gathers in `fresh`, and is one more entry once it is saved.
local function open_log(stored, seconds, ttl)
  if not now then
    local time = redis.call('TIME')
    now = time[1] * 1000000 + time[2]
  end
  stored = stored or ''
  local used, first, last, ends, count = 0, TOTAL_SIZE + 1, #stored, 0, 0
  if last > 0 then used, ends, count = read(TOTAL_AND_ENTRY, stored) end
  -- An entry that ends later than this was made before the clock was set back, and would hold up all behind it.
  local latest = now + (seconds + 1) * 1000000
  while first <= last and (ends <= now or ends > latest) do
    used, first = used - count, first + ENTRY_SIZE
    if first <= last then ends, count = read(ENTRY, stored, first) end
  end
  return {
    stored = stored, first = first, last = last, ends = ends, used = used, fresh = 0, seconds = seconds, ttl = ttl,
  }
end

local function count_in(log, limit)
  local fresh = log.fresh
  if fresh == 0 and limit > SLOTS and log.first <= log.last then
    local window, last = log.seconds * 1000000, log.last - ENTRY_SIZE
    local ends, count = read(ENTRY, log.stored, last + 1)
    local slot, fresh_ends = window / SLOTS, now + window
    local shares_a_slot = ends - ends % slot == fresh_ends - fresh_ends % slot
    if shares_a_slot then log.last, fresh = last, count end
  end
  log.used, log.fresh = log.used + 1, fresh + 1
end

local function save_log(key, log)
  if log.fresh == 0 then return end
  local older = string.sub(log.stored, log.first, log.last)
  redis.call('SET', key, struct.pack(WHOLE, log.used, older, now + log.seconds * 1000000, log.fresh), 'EX', log.ttl)
end

-- Microseconds until the log has more room than it has now.
local function reset_of(log, limit)
  local left = log.used
  if left <= limit and log.first <= log.last then return log.ends - now end
  for at = log.first, log.last, ENTRY_SIZE do
    local ends, count = read(ENTRY, log.stored, at)
    left = left - count
    if left < limit then return ends - now end
  end
  return log.fresh > 0 and log.seconds * 1000000 or 0
end

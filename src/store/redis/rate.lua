-- Sliding-window rate logs, shared by the scripts that are appended to this one. window.rs explains the method.
-- A log is a string: the count in the window, then an entry for each slot, oldest first. An entry is the
-- microsecond at which it leaves the window, and its count. Time is Redis's own, so that gateways need not agree.

local SLOTS, TOTAL, ENTRY, TOTAL_SIZE, ENTRY_SIZE = 64, '>I4', '>dI4', 4, 12

local function clock()
  local time = redis.call('TIME')
  return time[1] * 1000000 + time[2]
end

-- Opens a stored log (false if there is none), without the entries that have left the window.
local function open_log(stored, now)
  if not stored then return { used = 0, entries = '' } end
  local used, at = struct.unpack(TOTAL, stored), TOTAL_SIZE + 1
  while at <= #stored do
    local ends, count = struct.unpack(ENTRY, stored, at)
    if ends > now then break end
    used, at = used - count, at + ENTRY_SIZE
  end
  return { used = used, entries = string.sub(stored, at) }
end

local function count_in(log, limit, seconds, now)
  local window = seconds * 1000000
  local ends, count, slot = now + window, 1, window / SLOTS
  if limit > SLOTS and log.entries ~= '' then
    local last_ends, last_count = struct.unpack(ENTRY, log.entries, #log.entries - ENTRY_SIZE + 1)
    if math.floor(last_ends / slot) == math.floor(ends / slot) then
      log.entries, count = string.sub(log.entries, 1, -ENTRY_SIZE - 1), last_count + 1
    end
  end
  log.entries, log.used = log.entries .. struct.pack(ENTRY, ends, count), log.used + 1
end

local function save_log(key, log, seconds)
  redis.call('SET', key, struct.pack(TOTAL, log.used) .. log.entries, 'EX', seconds + 1)
end

-- Microseconds until the log has more room than it has now.
local function reset_of(log, limit, now)
  local left = log.used
  for at = 1, #log.entries, ENTRY_SIZE do
    local ends, count = struct.unpack(ENTRY, log.entries, at)
    left = left - count
    if left < limit then return ends - now end
  end
  return 0
end

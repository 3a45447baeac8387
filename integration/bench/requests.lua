-- wrk's script: sends one request for each bearer token in a file, round and round, and reports as JSON.
-- Arguments: the file, the position to start at, the mean pause in ms (0 for none), the path, and a body for a POST.

local requests, position = {}, 0

function init(arguments)
  local pause, path, body = tonumber(arguments[3]), arguments[4], arguments[5]
  for token in io.lines(arguments[1]) do
    local headers = { Host = wrk.headers.Host, Authorization = "Bearer " .. token, ["X-Environment"] = "live" }
    headers["Content-Type"] = body and "application/json"
    requests[#requests + 1] = wrk.format(body and "POST" or "GET", path, headers, body)
  end
  position = tonumber(arguments[2])
  if pause > 0 then
    -- Uneven, so that the connections do not fall into step and arrive in bursts.
    delay = function() return math.random(1, 2 * pause - 1) end
  end
end

function request()
  position = position % #requests + 1
  return requests[position]
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    '{"requests":%d,"micros":%d,"refused":%d,"broken":%d,"p50":%d,"p99":%d}',
    summary.requests, summary.duration, errors.status, errors.connect + errors.read + errors.write + errors.timeout,
    latency:percentile(50), latency:percentile(99)
  ))
end

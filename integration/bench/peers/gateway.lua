-- The gateway's job as one would write it for nginx: a hashed key, a scope, a rate limit and identity headers in one
-- Redis script; for money, a hold in that same script and a settlement in a second. It leaves out whatever would only
-- slow it: tenant state, a sliding window, exact decimals, and refusing what a backend could read differently.

local cjson = require("cjson.safe")
local ffi = require("ffi")
local redis = require("nginx.redis")

ffi.cdef("unsigned char *SHA256(const char *data, size_t length, unsigned char *digest);")
local digest = ffi.new("unsigned char[32]")

local LIMIT, PER_TX = 1000000000, 100000000

-- ARGV: hash of the key, scope, client address, limit; for money also micro-dollars, hold id, day, month.
local ADMIT = [[
local function count(name)
  local used = redis.call('INCR', name)
  if used == 1 then redis.call('EXPIRE', name, 60) end
  return used
end
local key = redis.call('HMGET', 'key:' .. ARGV[1], 'tenant', 'id', 'scopes', 'environment')
if not key[1] then return { count('anonymous:' .. ARGV[3]) > tonumber(ARGV[4]) and 429 or 401 } end
if key[3] ~= '*' and not string.find(key[3], ARGV[2], 1, true) then return { 403 } end
local used = count('rate:' .. key[2])
if used > tonumber(ARGV[4]) then return { 429 } end
if ARGV[5] then
  local day, month = 'spend:' .. key[1] .. ARGV[7], 'spend:' .. key[1] .. ARGV[8]
  local spent = redis.call('MGET', day, month)
  if (spent[1] or 0) + ARGV[5] > 1e15 or (spent[2] or 0) + ARGV[5] > 1e15 then return { 403 } end
  redis.call('INCRBY', day, ARGV[5])
  redis.call('INCRBY', month, ARGV[5])
  redis.call('SET', 'hold:' .. ARGV[6], 'held', 'EX', 86400)
end
return { 200, used, key[1], key[2], key[3], key[4] }
]]

-- ARGV: hold id, its new state, micro-dollars, tenant, day, month.
local SETTLE = [[
if redis.call('GET', 'hold:' .. ARGV[1]) ~= 'held' then return 0 end
redis.call('SET', 'hold:' .. ARGV[1], ARGV[2], 'EX', 86400)
if ARGV[2] == 'released' then
  redis.call('DECRBY', 'spend:' .. ARGV[4] .. ARGV[5], ARGV[3])
  redis.call('DECRBY', 'spend:' .. ARGV[4] .. ARGV[6], ARGV[3])
end
return 1
]]

local gateway, loaded = {}, {}

local function refuse(status)
  ngx.status = status
  ngx.print('{"error":"refused"}')
  return ngx.exit(status)
end

local function run(script, ...)
  local connection = redis:new()
  if not connection:connect("127.0.0.1", gateway.redis_port) then return refuse(503) end
  loaded[script] = loaded[script] or connection:script("load", script)
  local reply = connection:evalsha(loaded[script], 0, ...)
  connection:set_keepalive(60000, 256)
  return reply or refuse(503)
end

local function admit(scope, ...)
  local authorization = ngx.var.http_authorization or ""
  if authorization:sub(1, 7) ~= "Bearer " then return refuse(401) end
  local key = authorization:sub(8)
  ffi.C.SHA256(key, #key, digest)
  local reply = run(ADMIT, ngx.encode_base64(ffi.string(digest, 32)), scope, ngx.var.remote_addr, LIMIT, ...)
  local status, used, tenant, id, scopes, environment = unpack(reply)
  if status ~= 200 then return refuse(status) end
  ngx.req.clear_header("Authorization")
  ngx.req.set_header("X-Tenant", tenant)
  ngx.req.set_header("X-Actor", id)
  ngx.req.set_header("X-Actor-Type", "api_key")
  ngx.req.set_header("X-Scopes", scopes)
  ngx.req.set_header("X-Environment", environment)
  ngx.header["X-Environment"] = environment
  ngx.header["X-RateLimit-Limit"] = LIMIT
  ngx.header["X-RateLimit-Remaining"] = LIMIT - used
  ngx.header["X-RateLimit-Reset"] = 60
  return tenant
end

function gateway.read()
  admit("accounts:read")
end

function gateway.transfer()
  ngx.req.read_body()
  local body = cjson.decode(ngx.req.get_body_data())
  local amount = type(body) == "table" and body.currency == "USD" and tonumber(body.amount)
  if not amount or amount < 0 then return refuse(400) end
  local micros, hold, day = math.ceil(amount * 1e6), ngx.var.request_id, ngx.utctime():sub(1, 10)
  if micros > PER_TX then return refuse(403) end
  local tenant = admit("transfers:write", micros, hold, day, day:sub(1, 7))
  local answer = ngx.location.capture("/send", { method = ngx.HTTP_POST, always_forward_body = true })
  local state = answer.status < 400 and "committed" or answer.status < 500 and "released" or "unknown"
  run(SETTLE, hold, state, micros, tenant, day, day:sub(1, 7))
  ngx.status = answer.status
  ngx.header["Content-Length"] = #answer.body
  ngx.print(answer.body)
end

return gateway

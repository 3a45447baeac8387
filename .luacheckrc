-- rate.lua is joined to the scripts that use it before Redis runs them, so its functions are theirs too.
local rate_functions = { "clock", "open_log", "count_in", "save_log", "reset_of" }

files["src/store/redis"] = { std = "lua51", read_globals = { "redis", "struct", "cmsgpack", "KEYS", "ARGV", unpack(rate_functions) } }
files["src/store/redis/rate.lua"] = { ignore = rate_functions }
files["integration/bench/peers"] = { std = "ngx_lua" }
files["integration/bench/requests.lua"] = { globals = { "wrk", "init", "delay", "request", "done" } }

-- rate.lua and full.lua are joined to the scripts that use them before Redis runs them, so their functions are shared.
local shared_functions = { "begin_writes", "open_log", "count_in", "save_log", "reset_of" }

files["src/store/redis"] = { std = "lua51", read_globals = { "redis", "struct", "cmsgpack", "KEYS", "ARGV", unpack(shared_functions) } }
files["src/store/redis/rate.lua"] = { ignore = shared_functions }
files["src/store/redis/full.lua"] = { ignore = shared_functions }
files["integration/bench/peers"] = { std = "ngx_lua" }
files["integration/bench/requests.lua"] = { globals = { "wrk", "init", "delay", "request", "done" } }

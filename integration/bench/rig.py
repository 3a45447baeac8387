"""Starts and stops the servers. A proxy under test gets one core, and everything else shares another."""

import json
import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

PEERS = Path(__file__).resolve().parent / "peers"
ADMIN_TOKEN = "an-admin-token-for-the-benchmark"
JWT = {"issuer": "https://auth.example.com", "audience": "bench", "secret": "a-jwt-secret-for-the-benchmark-only"}
PROXY_CORE, LOAD_CORE = sorted(os.sched_getaffinity(0))[:2]
UNREACHED = "1000000000/min"


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def wait_until(what: str, holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 120
    while not holds():
        if time.monotonic() > deadline:
            raise SystemExit(f"gave up waiting until {what}")
        time.sleep(0.1)


def on_core(core: int, command: list[str]) -> list[str]:
    return ["taskset", "--cpu-list", str(core), *command]


@dataclass
class Server:
    name: str
    port: int
    process: subprocess.Popen[bytes]
    admin_port: int = 0
    redis: "Server | None" = None
    shards: "list[Server]" = field(default_factory=list)
    """The other masters of its Cluster."""

    def cpu_seconds(self) -> float:
        ticks = Path(f"/proc/{self.process.pid}/stat").read_text().rsplit(")", 1)[1].split()[11:13]
        return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK") + sum(shard.cpu_seconds() for shard in self.shards)

    def finish_work(self) -> float:
        """Waits until it is idle, and gives the seconds of CPU that it took to get there."""
        start = before = self.cpu_seconds()
        for _ in range(100):
            time.sleep(0.2)
            if (now := self.cpu_seconds()) - before < 0.025:
                break
            before = now
        return before - start

    def ask(self, *command: str) -> str:
        """Runs a command on a Redis."""
        cli = ["redis-cli", "-p", str(self.port), *command]
        return subprocess.run(cli, check=True, capture_output=True, text=True).stdout

    def info(self, name: str) -> str:
        return self.ask("info").split(f"\n{name}:")[1].split()[0]

    def redis_url(self) -> str:
        return f"redis{'+cluster' * bool(self.shards)}://127.0.0.1:{self.port}"

    def megabytes(self) -> float:
        pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    def peak_megabytes(self) -> float:
        return int(Path(f"/proc/{self.process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()


@dataclass
class Rig:
    folder: Path
    binaries: Path
    servers: list[Server] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.upstream = self.nginx("the upstream alone", "upstream.conf", LOAD_CORE, upstream=1)

    def stop(self) -> None:
        for server in self.servers:
            server.stop()

    def start(self, name: str, core: int, port: int, command: list[str]) -> Server:
        process = subprocess.Popen(on_core(core, command), cwd=self.folder, stdout=subprocess.DEVNULL)
        self.servers.append(Server(name, port, process))
        deadline = time.monotonic() + 60
        while process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    return self.servers[-1]
            time.sleep(0.05)
        raise SystemExit(f"{name} did not start: {' '.join(command)}")

    @contextmanager
    def awake(self) -> Iterator[None]:
        """Spins on both cores at idle priority, since a virtual core that has gone to sleep is slow to wake."""
        spin = ["chrt", "--idle", "0", "timeout", "1800", "sh", "-c", "while :; do :; done"]
        spinners = [subprocess.Popen(on_core(core, spin)) for core in (PROXY_CORE, LOAD_CORE)]
        try:
            yield
        finally:
            for spinner in spinners:
                spinner.terminate()
                spinner.wait()

    def write(self, name: str, text: str) -> str:
        self.path(name).write_text(text)
        return str(self.path(name))

    def path(self, name: str) -> Path:
        return self.folder / re.sub(r"[^\w.]+", "-", name)

    def command(self, gateway: str, *arguments: str) -> str:
        """Runs one of the gateway's commands on the configuration of that name, and gives its output."""
        command = [str(self.binaries / "tollgate"), *arguments, "--config", str(self.path(f"{gateway}.yaml"))]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout

    def redis(self, *more: str) -> Server:
        port = free_port()
        self.path(str(port)).mkdir()
        options = ["--bind", "127.0.0.1", "--port", str(port), "--dir", str(port), "--save", "", "--appendonly", "no"]
        return self.start("Redis", LOAD_CORE, port, ["redis-server", *options, *more])

    def cluster(self) -> Server:
        first, *others = (self.redis("--cluster-enabled", "yes", "--cluster-port", str(free_port())) for _ in range(3))
        first.shards, masters = others, [first, *others]
        first.ask("--cluster", "create", *(f"127.0.0.1:{master.port}" for master in masters), "--cluster-yes")
        wait_until("the Cluster is up", lambda: all("state:ok" in one.ask("cluster", "info") for one in masters))
        return first

    @contextmanager
    def replica(self, master: Server, round_trip_ms: float) -> Iterator[None]:
        port, script = free_port(), str(PEERS.parent / "delay.py")
        command = [sys.executable, script, str(port), str(master.port), str(round_trip_ms / 2)]
        relay, replica = (
            self.start("relay", LOAD_CORE, port, command),
            self.redis("--replicaof", "127.0.0.1", str(port)),
        )
        wait_until("the replica has caught up", lambda: replica.info("master_link_status") == "up")
        yield
        replica.stop()
        relay.stop()

    @contextmanager
    def syncing(self, *stores: Server) -> Iterator[None]:
        """With `appendfsync always`. The file is not rewritten meanwhile, which would disturb one side's round."""
        for redis in stores:
            redis.ask("config", "set", "appendfsync", "always", "auto-aof-rewrite-percentage", "0", "appendonly", "yes")
        wait_until("the files are written", lambda: all(one.info("aof_rewrite_in_progress") == "0" for one in stores))
        yield
        for redis in stores:
            redis.ask("config", "set", "appendonly", "no")

    def nginx(self, name: str, site: str, core: int, upstream: int, redis: Server | None = None) -> Server:
        port = free_port()
        modules = ["ndk_http_module", "ngx_http_lua_module"] if redis else []
        config = fill(
            "nginx.conf",
            modules="".join(f"load_module /usr/lib/nginx/modules/{module}.so;" for module in modules),
            upstream=upstream,
            http=fill(site, port=port, here=PEERS, redis=redis and redis.port),
        )
        command = ["nginx", "-e", "stderr", "-p", str(self.folder), "-c", self.write(f"{name}.conf", config)]
        server = self.start(name, core, port, command)
        server.redis = redis
        return server

    def plain_peers(self) -> list[Server]:
        haproxy, pingora, upstream = free_port(), free_port(), self.upstream.port
        config = self.write("haproxy.cfg", fill("haproxy.cfg", port=haproxy, upstream=upstream))
        bare = [str(self.binaries / "bare-pingora"), f"127.0.0.1:{pingora}", f"127.0.0.1:{upstream}"]
        return [
            self.nginx("nginx", "plain.conf", PROXY_CORE, upstream),
            self.start("HAProxy", PROXY_CORE, haproxy, ["haproxy", "-db", "-f", config]),
            self.start("bare Pingora", PROXY_CORE, pingora, bare),
        ]

    def tollgate(
        self,
        name: str,
        store: Server | str,
        routes: int = 2,
        more_routes: Sequence[dict[str, object]] = (),
        settings: dict[str, object] | None = None,
        min_replicas: int = 0,
    ) -> Server:
        """`store` is a Redis, or the name of a SQLite file."""
        port, admin = free_port(), free_port()
        reads = ["accounts", *(f"resource{number}" for number in range(routes - 2))]
        target = {"url": f"http://127.0.0.1:{self.upstream.port}"}
        money = {"amount": "$.amount", "currency": "$.currency"}
        policy = {
            "ceilings": {"per_tx": 100, "daily": 1_000_000_000, "monthly": 1_000_000_000},
            "rate_limits": {"api_key": UNREACHED, "user": UNREACHED, "anonymous": UNREACHED},
            "routes": [
                {"match": "POST /v1/transfers", "upstream": "api", "scope": "transfers:write", "money": money},
                *({"match": f"GET /v1/{read}/{{id}}", "upstream": "api", "scope": f"{read}:read"} for read in reads),
                *more_routes,
            ],
        }
        config = {
            "listen": f"127.0.0.1:{port}",
            "admin": {"listen": f"127.0.0.1:{admin}", "tokens": {"bench": ADMIN_TOKEN}},
            "store": {
                "url": f"sqlite://{store}" if isinstance(store, str) else store.redis_url(),
                "min_replicas": min_replicas,
            },
            "threads": 1,
            "log": {"access": False},
            "policies": [self.write(f"{name}.policy.yaml", json.dumps(policy))],
            "jwt": [JWT],
            "upstreams": {"api": {"tenancy": "header", "both": target, "idle_timeout": "60s"}},
        }
        path = self.write(f"{name}.yaml", json.dumps(config | (settings or {})))
        server = self.start(name, PROXY_CORE, port, [str(self.binaries / "tollgate"), "serve", "--config", path])
        server.admin_port, server.redis = admin, None if isinstance(store, str) else store
        return server


def fill(template: str, **values: object) -> str:
    return re.sub(r"@(\w+)", lambda hole: str(values[hole[1]]), (PEERS / template).read_text())

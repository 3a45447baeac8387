"""Measures the gateway beside its peers, on loopback. `make bench` builds what this needs and runs it."""

import argparse
import json
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import neighbour
import report
import seed
from load import Case, Workload, alternate
from rig import PROXY_CORE, Rig, Server

TRANSFER = {"amount": 12.5, "currency": "USD", "to": "acct_0123456789abcdef", "description": "Invoice 2041, supplies"}


class Bench:
    def __init__(self, rig: Rig, options: argparse.Namespace) -> None:
        self.rig, self.options, self.keys = rig, options, int(options.keys)

    def workloads(self, count: int) -> list[Workload]:
        """A keyed GET, a JWT GET, a live transfer and a flood of wrong keys, each over `count` tokens."""

        def of(name: str, token: Callable[[int], str]) -> Workload:
            name += f", {count:,} key{'s' * (count > 1)}"
            return Workload(name, self.rig.write(name, "\n".join(map(token, seed.shuffled(count)))), count)

        transfer = replace(of("transfer", seed.key), path="/v1/transfers", body=json.dumps(TRANSFER))
        flood = replace(of("wrong keys", seed.wrong_key), status=401)
        return [of("keyed GET", seed.key), of("JWT GET", seed.session), transfer, flood]

    def seeded(self, name: str, store: Server | str, keys: int) -> Server:
        """A gateway that has served nothing yet, on a store that has `keys`."""
        seeder = self.rig.tollgate(name, store)
        seed.gateway(seeder, keys)
        seeder.stop()
        return self.rig.tollgate(name, store)

    @cached_property
    def ours(self) -> list[Server]:
        stores: dict[str, Server | str] = {"Tollgate, Redis": self.rig.redis(), "Tollgate, SQLite": "main.db"}
        return [self.seeded(name, store, self.keys) for name, store in stores.items()]

    @cached_property
    def lua(self) -> Server:
        redis = self.rig.redis()
        seed.lua_peer(redis, self.keys)
        return self.rig.nginx("nginx + Lua + Redis", "lua.conf", PROXY_CORE, self.rig.upstream.port, redis)

    @cached_property
    def plain(self) -> list[Server]:
        return self.rig.plain_peers()

    def measure(self, title: str, cases: list[Case], longer: int = 1) -> None:
        """With `longer`, there are fewer rounds, and each is that many times as long."""
        alternate(cases, -(-self.options.rounds // longer), self.options.seconds * longer)
        report.cases(title, cases)

    def memory(self) -> None:
        rows = []
        for server in self.ours:
            idle, case = server.megabytes(), Case(server, self.workloads(self.keys)[0])
            case.warm_up()
            busy = server.megabytes()
            rows.append([server.name, f"{idle:.0f}", f"{busy:.0f}", report.verdict(idle < 40 and busy < 200)])
        report.table("Memory", ["Proxy", "Idle, MB", f"{self.keys:,} keys in use, MB", "Under 40 and 200"], rows)

    def throughput(self) -> None:
        (redis, sqlite), lua, plain = self.ours, self.lua, self.plain
        assert redis.redis
        logging = self.rig.tollgate("Tollgate, Redis, access log on", redis.redis, settings={"log": {"access": True}})
        one, many = self.workloads(1), self.workloads(self.keys)
        get, jwt, transfer, flood = one
        # Cases that are compared run close together.
        pairs = [(server, get) for server in (*plain, lua, redis)] + [(redis, jwt), (redis, many[0]), (logging, get)]
        pairs += [(sqlite, work) for work in (get, jwt, many[0], many[1])] + [(redis, many[1]), (lua, many[0])]
        pairs += [(server, transfer) for server in (*plain, lua, redis, sqlite)]
        pairs += [(server, work) for work in (flood, many[3]) for server in (lua, redis, sqlite)]
        cases = [Case(server, work) for server, work in pairs]
        self.measure("Throughput", cases)

        def case(server: Server, work: Workload) -> Case:
            return next(case for case in cases if case.server is server and case.workload is work)

        report.ratios(
            "Ratios",
            [
                ("keyed GET, Redis ÷ nginx + Lua", case(redis, get), case(lua, get), 1.7),
                ("keyed GET, SQLite ÷ nginx + Lua", case(sqlite, get), case(lua, get), 2.0),
                ("keyed GET, many keys, Redis ÷ nginx + Lua", case(redis, many[0]), case(lua, many[0]), 1.5),
                ("keyed GET, many keys, SQLite ÷ nginx + Lua", case(sqlite, many[0]), case(lua, many[0]), 1.6),
                ("JWT GET ÷ keyed GET, Redis", case(redis, jwt), case(redis, get), 0.9),
                ("JWT GET ÷ keyed GET, SQLite", case(sqlite, jwt), case(sqlite, get), 0.9),
                ("transfer, Redis ÷ nginx + Lua", case(redis, transfer), case(lua, transfer), 1.7),
                ("transfer, SQLite ÷ Redis", case(sqlite, transfer), case(redis, transfer), 0.5),
                ("many keys ÷ one key, Redis", case(redis, many[0]), case(redis, get), 0.85),
                ("many keys ÷ one key, SQLite", case(sqlite, many[0]), case(sqlite, get), 0.85),
                ("wrong keys, Redis ÷ nginx + Lua", case(redis, flood), case(lua, flood), None),
                ("access log on ÷ off", case(logging, get), case(redis, get), None),
            ],
        )

    def payers(self) -> None:
        """Transfers from every tenant, on a Redis that saves nothing and on one that syncs every write."""
        transfer, lua, (redis, sqlite) = self.workloads(self.keys)[2], self.lua, self.ours
        assert lua.redis and redis.redis
        peer, on_redis, on_sqlite = cases = [Case(server, transfer) for server in (lua, redis, sqlite)]
        on_redis.warm_up()
        used, sent = int(redis.redis.info("used_memory")), on_redis.sent
        # Long enough for SQLite's journal to fill, as it does under steady load.
        alternate(cases, self.options.rounds, max(self.options.seconds, 6))
        report.cases("Transfers from every tenant", cases)
        size = (int(redis.redis.info("used_memory")) - used) / (on_redis.sent - sent)
        synced_peer, synced = cases = [Case(server, transfer) for server in (lua, redis)]
        with self.rig.syncing(lua.redis, redis.redis):
            self.measure("The same with appendfsync always", cases)
        pairs: list[tuple[str, Case, Case, float | None]] = [
            ("Redis ÷ nginx + Lua", on_redis, peer, 1.5),
            ("the same with appendfsync always", synced, synced_peer, 1.5),
            ("SQLite ÷ nginx + Lua that saves nothing", on_sqlite, peer, 1.0),
        ]
        report.ratios("Ratios, transfers from every tenant", pairs)
        costs = [report.redis_cost("CPU ÷ the peer's", on_redis, peer), ["bytes kept", f"{size:.0f}", ""]]
        report.table("Redis's cost for one payment", ["Cost", "Median", "Middle half"], costs)

    def variants(self) -> None:
        """The same transfers with more to do, each as a ratio to the plain one."""
        transfer, (redis, _) = self.workloads(self.keys)[2], self.ours
        assert redis.redis
        cluster = self.seeded("Tollgate, Cluster of three", self.rig.cluster(), self.keys)
        seed.limited_keys(redis, self.keys)
        tokens = self.rig.write("limited keys", "\n".join(map(seed.limited_key, seed.shuffled(self.keys))))
        plain, *others = cases = [
            Case(redis, transfer),
            Case(redis, replace(transfer, name="with an idempotency key", idempotent=True)),
            Case(redis, replace(transfer, name="by keys with limits", tokens=tokens)),
            Case(cluster, transfer),
        ]
        self.measure("Transfers from every tenant, with more to do", cases)
        pairs: list[tuple[str, Case, Case, float | None]] = [
            (f"{case.server.name}: {case.workload.name}", case, plain, None) for case in others
        ]
        with self.rig.replica(redis.redis, round_trip_ms=2):
            waiting = self.rig.tollgate("Tollgate, min_replicas: 1", redis.redis, min_replicas=1)
            unwaited, waited = cases = [Case(server, transfer) for server in (redis, waiting)]
            self.measure("The same with a replica 2 ms away", cases)
        report.ratios("Ratios to a plain transfer", [*pairs, ("min_replicas: 1 ÷ 0", waited, unwaited, 0.7)])

    def latency(self) -> None:
        get, _, transfer, _ = (replace(work, connections=42, pause_ms=20) for work in self.workloads(1))
        servers = [self.rig.upstream, self.plain[0], *self.ours]
        cases = [Case(server, work) for work in (get, transfer) for server in servers]
        # Long enough that the first request on each connection is well under one in a hundred.
        with self.rig.awake():
            self.measure("Latency at about 2,000 requests a second", cases, longer=3)
        rows = []
        for direct, *through in (cases[: len(servers)], cases[len(servers) :]):
            for case in through:
                added = case.median(lambda taken: taken.p99_ms) - direct.median(lambda taken: taken.p99_ms)
                rows.append([case.workload.name, case.server.name, f"{added:.2f}", report.verdict(added < 1)])
        report.table("Added p99", ["Workload", "Proxy", "ms", "Under 1 ms"], rows)

    def growth(self) -> None:
        get, _, transfer, _ = self.workloads(1)
        long = replace(transfer, name="transfer, body × 10", body=json.dumps(TRANSFER | {"note": "x" * 950}))
        audit = replace(get, name="a page of audit events", path="/v1/audit-events?limit=10")
        cases: list[Case] = []
        pairs: list[tuple[str, Case, Case, float | None]] = []
        for kind in ("Redis", "SQLite"):
            names = [f"{kind}", f"{kind}, 1,000 routes", f"{kind}, {self.options.events:,} audit events"]
            stores: list[Server | str] = [self.rig.redis() if kind == "Redis" else f"{n}.db" for n in range(3)]
            for name, store in zip(names, stores, strict=True):
                self.seeded(name, store, 1).stop()
            events = seed.with_audit_events(self.rig.command(names[2], "export"), self.options.events)
            self.rig.command(names[2], "import", "--replace", self.rig.write("events.jsonl", events))
            small, routed, full = map(self.rig.tollgate, names, stores, (2, 1000, 2))
            changes = [(routed, get, get), (small, long, transfer), (full, transfer, transfer), (full, audit, audit)]
            bases = {work: Case(small, work) for work in (get, transfer, audit)}
            grown = [(Case(server, work), bases[base]) for server, work, base in changes]
            cases += [*bases.values(), *(case for case, _ in grown)]
            pairs += [(f"{case.server.name}: {case.workload.name}", case, base, None) for case, base in grown]
        self.measure("Growth", cases)
        report.ratios("Grown ÷ small", pairs)

    def neighbour(self) -> None:
        neighbour.measure(self.rig, self.workloads(1)[2])

    def soak(self) -> None:
        """Both gateways in turn, under reads and payments from every key, for ten minutes."""
        get, _, transfer, _ = self.workloads(self.keys)
        cases = [Case(server, work) for server in self.ours for work in (get, transfer)]
        rows = []
        for minute in range(1, 11):
            if not all(case.run(15) for case in cases):
                raise SystemExit("a request failed during the soak")
            rows.append([str(minute), *(f"{server.megabytes():.0f}" for server in self.ours)])
        title = f"Soak, {sum(case.sent for case in cases):,} requests"
        report.table(title, ["Minute", *(f"{server.name}, MB" for server in self.ours)], rows)


def main() -> None:
    parts = ["memory", "throughput", "latency", "growth", "neighbour", "payers", "variants", "soak"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts[:-1], help=f"of {', '.join(parts)}; default: all but soak")
    parser.add_argument("--binaries", type=Path, default="target/release")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--seconds", type=int, default=2, help="for each case in each round")
    parser.add_argument("--keys", type=int, default=100_000)
    parser.add_argument("--events", type=int, default=1_000_000)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    # Beside the build, so that SQLite writes to a real disk even where the temporary folder is in memory.
    with tempfile.TemporaryDirectory(dir=options.binaries.resolve(), prefix="bench-") as folder:
        rig = Rig(Path(folder), options.binaries.resolve())
        try:
            bench = Bench(rig, options)
            for part in parts:
                if part in options.parts:
                    getattr(bench, part)()
        finally:
            rig.stop()


if __name__ == "__main__":
    main()

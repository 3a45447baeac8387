"""Runs wrk against one server, and gathers the rounds of several in turn."""

import json
import statistics
import subprocess
import sys
import urllib.error
import urllib.request
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from rig import LOAD_CORE, Server, on_core

SCRIPT = str(Path(__file__).resolve().parent / "requests.lua")
MAX_WARM_UPS = 30


@dataclass(frozen=True)
class Workload:
    name: str
    tokens: str
    """The path of a file with one bearer token on each line."""
    count: int
    path: str = "/v1/accounts/main"
    body: str | None = None
    status: int = 200
    connections: int = 64
    pause_ms: int = 0
    idempotent: bool = False
    """Each request has an idempotency key of its own."""


@dataclass(frozen=True)
class Round:
    rate: float
    cpu_us: float
    redis_us: float
    p50_ms: float
    p99_ms: float
    megabytes: float


@dataclass
class Case:
    server: Server
    workload: Workload
    rounds: dict[int, Round] = field(default_factory=dict)
    """By their number. A void one is left out."""
    void: int = 0
    sent: int = 0

    def median(self, figure: Callable[[Round], float] = lambda taken: taken.rate) -> float:
        return statistics.median(map(figure, self.rounds.values()))

    def ratios(self, base: "Case") -> list[float]:
        """Round by round, since a shared machine's speed drifts more than two neighbouring runs differ."""
        return [taken.rate / base.rounds[number].rate for number, taken in self.rounds.items() if number in base.rounds]

    def check(self) -> None:
        """wrk tells only success from failure, so one request is checked for its exact status."""
        work = self.workload
        with open(work.tokens) as tokens:
            headers = {"Authorization": f"Bearer {tokens.readline().strip()}", "Content-Type": "application/json"}
        url, body = f"http://127.0.0.1:{self.server.port}{work.path}", work.body.encode() if work.body else None
        try:
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            status = opener.open(urllib.request.Request(url, body, headers), timeout=10).status
        except urllib.error.HTTPError as refusal:
            status = refusal.code
        if status != work.status:
            raise SystemExit(f"{self.server.name} answered {status} to {work.name}")

    def warm_up(self) -> None:
        """Until every token has been used once."""
        self.check()
        for _ in range(MAX_WARM_UPS):
            self.run(1 if self.workload.count < 1000 else 3)
            if self.sent > self.workload.count or self.workload.status != 200:
                return
        raise SystemExit(f"{self.server.name} is too slow to warm up for {self.workload.name}")

    def run(self, seconds: int) -> Round | None:
        """`None` if any answer was not the one expected."""
        server, work = self.server, self.workload
        command = ["wrk", "-t1", f"-c{work.connections}", f"-d{seconds}s", "-s", SCRIPT]
        command += [
            f"http://127.0.0.1:{server.port}",
            "--",
            work.tokens,
            str(self.sent % work.count),
            str(work.pause_ms),
            work.path,
        ]
        command += [work.body] if work.body else []
        command += [uuid.uuid4().hex] if work.idempotent else []

        def cpu() -> tuple[float, float]:
            return server.cpu_seconds(), server.redis.cpu_seconds() if server.redis else 0

        before = cpu()
        output = subprocess.run(on_core(LOAD_CORE, command), check=True, capture_output=True, timeout=seconds + 60)
        # On SQLite the gateway empties its journal once the load stops. That time belongs to this round.
        afterwards = server.finish_work() if work.body and server.admin_port and not server.redis else 0
        result = json.loads(output.stdout.splitlines()[-1])
        requests = result["requests"]
        self.sent += requests
        if not requests or result["broken"] or result["refused"] != (0 if work.status == 200 else requests):
            print(f"void round: {server.name}, {work.name}: {result}", file=sys.stderr)
            return None
        own, redis = ((after - earlier) * 1e6 / requests for after, earlier in zip(cpu(), before, strict=True))
        rate = requests / (result["micros"] / 1e6 + afterwards)
        return Round(rate, own, redis, result["p50"] / 1000, result["p99"] / 1000, server.megabytes())


def alternate(cases: list[Case], rounds: int, seconds: int) -> None:
    """Each round runs every case once, in the opposite order to the round before, so that drift favours none."""
    for case in cases:
        case.warm_up()
    for number in range(rounds):
        print(f"round {number + 1} of {rounds}, {len(cases)} cases", file=sys.stderr)
        for case in cases[:: -1 if number % 2 else 1]:
            if taken := case.run(seconds):
                case.rounds[number] = taken
            else:
                case.void += 1
    for case in cases:
        if not case.rounds:
            raise SystemExit(f"every round of {case.server.name}, {case.workload.name} was void")

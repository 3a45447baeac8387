"""Prints results as Markdown tables."""

from collections.abc import Iterable

from load import Case


def table(title: str, heads: list[str], rows: Iterable[list[str]]) -> None:
    lines = [heads, ["---"] * len(heads), *rows]
    print(f"\n### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def cases(title: str, measured: list[Case]) -> None:
    def row(case: Case) -> list[str]:
        rates = [taken.rate for taken in case.rounds]
        return [
            case.workload.name,
            case.server.name + (f" ({case.void} void)" if case.void else ""),
            f"{case.median():,.0f}",
            f"{(max(rates) - min(rates)) / case.median():.0%}",
            f"{case.median(lambda taken: taken.cpu_us):.1f}",
            f"{case.median(lambda taken: taken.redis_us):.1f}" if case.server.redis else "",
            f"{case.median(lambda taken: taken.p50_ms):.2f}",
            f"{case.median(lambda taken: taken.p99_ms):.2f}",
            f"{case.median(lambda taken: taken.megabytes):.0f}",
        ]

    heads = ["Workload", "Proxy", "Requests/s", "Spread", "CPU µs", "Redis µs", "p50 ms", "p99 ms", "MB"]
    table(title, heads, map(row, measured))


def ratios(title: str, pairs: list[tuple[str, Case, Case, float | None]]) -> None:
    """Each pair is a name, a case, the case that it is compared with, and the ratio that it should reach."""

    def row(name: str, case: Case, base: Case, target: float | None) -> list[str]:
        ratio = case.median() / base.median()
        return [name, f"{ratio:.2f}", "" if target is None else f"{target} ({verdict(ratio >= target)})"]

    table(title, ["Comparison", "Ratio", "Target"], (row(*pair) for pair in pairs))


def verdict(is_met: bool) -> str:
    return "met" if is_met else "missed"

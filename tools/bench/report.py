"""Medians and ratios, as Markdown tables and as a chart."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from html import escape
from statistics import median

from .figures import RATE, Figure, Goal, Sample
from .server import Load, Placement

AEON = "aeon"


@dataclass
class Row:
    figure: Figure
    samples: dict[str, list[Sample]] = field(default_factory=dict)

    def value(self, server: str) -> float:
        return median([sample.value for sample in self.samples.get(server, [])] or [math.nan])

    def shown(self, server: str) -> str:
        if math.isinf(self.value(server)):
            unfinished = [sample.unfinished for sample in self.samples[server] if sample.unfinished]
            return unfinished[-1]
        return number(self.value(server))

    def advantage(self) -> float:
        """How many times better Aeon is than the best peer."""
        peers = [self.value(server) for server in self.samples if server != AEON] or [math.nan]
        if self.figure.goal is Goal.HIGHER:
            return divide(self.value(AEON), max(peers))
        return divide(min(peers), self.value(AEON))

    def score(self) -> float:
        """The number that the target speaks of."""
        if self.figure.goal is Goal.UNDER:
            return self.value(AEON)
        return divide(1, self.advantage()) if self.figure.goal is Goal.SMALLER else self.advantage()

    def verdict(self, bound: float | None) -> str:
        if bound is None:
            return ""
        is_ceiling = self.figure.goal in (Goal.SMALLER, Goal.UNDER)
        text = f"{'≤' if is_ceiling else '≥'} {bound:g}"
        if math.isnan(self.score()):
            return text
        is_met = self.score() <= bound if is_ceiling else self.score() >= bound
        return f"{text} {'met' if is_met else '**missed**'}"

    def of_loads(self, server: str, part: Callable[[Load], float]) -> float:
        loads = [sample.load for sample in self.samples.get(server, []) if sample.load]
        return median([part(load) for load in loads] or [math.nan])

    def beside(self, server: str, *parts: Callable[[Load], float]) -> str:
        return " / ".join(filter(None, (number(self.of_loads(server, part)) for part in parts)))

    def lead_in(self, cost: Callable[[Load], float]) -> float:
        """The lowest of the peers' costs, over Aeon's."""
        peers = [self.of_loads(server, cost) for server in self.samples if server != AEON]
        return divide(min(peers, default=math.nan), self.of_loads(AEON, cost))


def divide(dividend: float, divisor: float) -> float:
    return dividend / divisor if divisor else math.nan


def number(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def table(head: list[str], lines: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [head, ["---"] * len(head), *lines])


def multiple(ratio: float) -> str:
    return "" if math.isnan(ratio) else f"{number(ratio)}x"


def latencies(rows: list[Row], servers: list[str]) -> str:
    """What stands beside a throughput. No latency may be worse than the best peer's."""
    costs: list[Callable[[Load], float]] = [
        lambda load: load.p50_ms,
        lambda load: load.p99_ms,
        lambda load: load.cpu_ns / 1000,
    ]
    lines = []
    for row in rows:
        p50, p99, cpu = map(row.lead_in, costs)
        leads = [multiple(lead) + (" **missed**" if lead < 1 else "") for lead in (p50, p99)]
        cells = [row.beside(server, *costs) for server in servers]
        lines.append([row.figure.name, *cells, *leads, multiple(cpu)])
    return table(["p50 ms / p99 ms / CPU µs", *servers, "p50", "p99", "CPU"], lines)


def traffic(rows: list[Row], servers: list[str]) -> str:
    """What stands beside the CPU that a request takes."""
    parts = (lambda load: load.per_second / 1000, lambda load: load.p99_ms)
    lines = [[row.figure.name, *(row.beside(server, *parts) for server in servers)] for row in rows]
    return table(["thousand requests a second / p99 ms", *servers], lines)


def markdown(groups: dict[str, list[Row]], servers: list[str]) -> str:
    text = (
        "A ratio with an x is how many times better Aeon is than the best peer. One without is\n"
        "Aeon's figure over the best peer's. With no ratio, the target is in the figure's own\n"
        "unit. Rows in CPU ns are with busy-poll-us 0, and all others with default settings.\n"
    )
    for group, rows in groups.items():
        lines = []
        for row in rows:
            figure = row.figure
            ratio = "" if figure.goal is Goal.UNDER else number(row.score())
            ratio += "x" if ratio and figure.goal in (Goal.FASTER, Goal.HIGHER) else ""
            values = [row.shown(server) for server in servers]
            verdicts = [row.verdict(figure.target), row.verdict(figure.aim)]
            lines.append([figure.name, figure.unit, *values, ratio, *verdicts])
        text += f"\n## {group.capitalize()}\n\n"
        text += table(["", "unit", *servers, "ratio", "target", "aim"], lines)
        loaded = [row for row in rows if any(samples[0].load for samples in row.samples.values())]
        if rates := [row for row in loaded if row.figure.unit == RATE]:
            text += "\n" + latencies(rates, servers)
        if others := [row for row in loaded if row.figure.unit != RATE]:
            text += "\n" + traffic(others, servers)
    return text


def chart(rows: list[Row]) -> str:
    """A bar for each throughput with the server pinned apart, as a multiple of the best peer's."""
    pinned = f", {Placement.APART.value}"
    rates = [row for row in rows if row.figure.unit == RATE and row.figure.name.endswith(pinned)]
    bars = [(row.figure, row.advantage()) for row in rates]
    bars = [(figure, times) for figure, times in bars if math.isfinite(times) and times > 0]
    left, width, top, step = 200, 480, 50, 18
    unit = width / max([1.0, *(times for _, times in bars)])
    height = top + step * len(bars) + 10
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {left + width + 60} {height}"'
        ' font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>',
        '<text x="10" y="22" font-size="15">Requests a second, over the best peer</text>',
    ]
    for index, (figure, times) in enumerate(bars):
        y, label = top + step * index, escape(figure.name.removesuffix(pinned))
        colour = "#2a7ab0" if times >= 1 else "#c8553d"
        parts += [
            f'<text x="{left - 8}" y="{y + 11}" text-anchor="end">{label}</text>',
            f'<rect x="{left}" y="{y}" width="{times * unit:.1f}" height="14" fill="{colour}"/>',
            f'<text x="{left + max(times, 1) * unit + 5:.1f}" y="{y + 11}">{times:.2f}</text>',
        ]
    parts += [
        f'<path d="M{left + unit:.1f} {top - 6}V{height - 8}" stroke="black"/>',
        f'<text x="{left + unit:.1f}" y="{top - 10}" text-anchor="middle">best peer</text>',
        "</svg>\n",
    ]
    return "\n".join(parts)

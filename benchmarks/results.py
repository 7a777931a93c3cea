"""What a measurement comes to."""

from collections.abc import Sequence
from typing import NamedTuple


class Result(NamedTuple):
    what: str
    figure: str
    beside: str
    target: str = ""
    met: bool = True


def percentile(samples: Sequence[float], share: float) -> float:
    return sorted(samples)[min(int(len(samples) * share), len(samples) - 1)]


def latency(what: str, ours: Sequence[float], floor_name: str, floor: Sequence[float], within_ms: float) -> Result:
    def shown(samples: Sequence[float]) -> str:
        return f"p99 {percentile(samples, 0.99) * 1000:.2f} ms, median {percentile(samples, 0.5) * 1000:.2f} ms"

    over = (percentile(ours, 0.99) - percentile(floor, 0.99)) * 1000
    figure = f"{shown(ours)} ({len(ours)} samples)"
    return Result(
        what, figure, f"{floor_name}: {shown(floor)}", f"p99 within {within_ms} ms: {over:+.2f}", over <= within_ms
    )

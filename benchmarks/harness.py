"""Timing, memory and the rows of the report."""

import gc
import time
import tracemalloc
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One measured ratio and its target; give either ``at_least`` or ``at_most``."""

    case: str
    ratio: float
    detail: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self):
        return self.ratio >= self.at_least if self.at_least else self.ratio <= self.at_most

    @property
    def target(self):
        return f">= {self.at_least:g}" if self.at_least else f"<= {self.at_most:g}"


def seconds(function, repeat=5, number=1):
    """Return the best time of one call."""
    return race(function, repeat=repeat, number=number)[0]


def race(*functions, repeat=5, number=1):
    """Return the best time of each function; they take turns, so that all meet the same load."""
    best = [float("inf")] * len(functions)
    for _ in range(repeat):
        for n, function in enumerate(functions):
            gc.collect()
            start = time.perf_counter()
            for _ in range(number):
                function()
            best[n] = min(best[n], (time.perf_counter() - start) / number)
    return best


def peak_bytes(function):
    """Return the most memory that Python and NumPy hold at once during a call."""
    gc.collect()
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def duration(value):
    if value >= 1:
        return f"{value:.2f} s"
    return f"{value * 1e3:.3g} ms" if value >= 1e-3 else f"{value * 1e6:.3g} us"


def megabytes(value):
    return f"{value / 1e6:.3g} MB"


def speed_up(case, ours, peer, at_least):
    """How many times faster we are, from two times in seconds."""
    return Figure(case, peer / ours, f"{duration(ours)} against {duration(peer)}", at_least)


def time_ratio(case, ours, peer, at_most):
    """How many times the peer's time we take."""
    return Figure(case, ours / peer, f"{duration(ours)} against {duration(peer)}", None, at_most)


def memory_ratio(case, ours, peer, at_most):
    """How many times the peer's bytes we take."""
    return Figure(case, ours / peer, f"{megabytes(ours)} against {megabytes(peer)}", None, at_most)

"""Running blocks on threads or on a dask cluster, with only a few under way at a time."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _results_in_order(
    submit: Callable[[Any], Any], items: Iterable[Any], threads: Callable[[], int]
) -> Iterator[Any]:
    waiting: deque[Any] = deque()
    try:
        for item in items:
            waiting.append(submit(item))
            if len(waiting) >= 2 * max(threads(), 1):
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


def run(
    prepare: Callable[[Any], tuple],
    work: Callable[..., Any],
    items: Iterable[Any],
    jobs: int | None,
    client: "Client | None",
) -> Iterator[Any]:
    """Yield ``work(*prepare(item))`` for each item, in order."""
    if client is not None:
        # Each task carries its own data, so the scheduler can run it again if a worker dies.
        yield from _results_in_order(
            lambda item: client.submit(work, *prepare(item), pure=False),
            items,
            lambda: sum(client.nthreads().values()),  # a batch queue's workers arrive late
        )
        return
    jobs = jobs or available_cores()
    with ThreadPoolExecutor(jobs) as pool:
        # In the caller's context, so that warnings go where the caller's do.
        yield from _results_in_order(
            lambda item: pool.submit(copy_context().run, lambda: work(*prepare(item))),
            items,
            lambda: jobs,
        )

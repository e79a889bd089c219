"""What the cases share: servers that live for the run, timing, and the rows of the table."""

import contextlib
import functools
import os
import statistics
import tempfile
import time
from pathlib import Path

from bench import sites
from bench.sites import Server

SMALL, LARGE = 1000, 10_000
stack = contextlib.ExitStack()
work = Path(
    stack.enter_context(
        tempfile.TemporaryDirectory(prefix="dcmconf-bench-", dir=os.environ.get("BENCH_DIR", "/var/tmp"))
    )
)


@functools.cache
def site_file(size):
    return sites.generate(work / f"{size}.ldif", size)


@functools.cache
def loaded(size):
    return stack.enter_context(Server(work / f"loaded-{size}", site_file(size)))


def in_memory(name):
    """With 1,000 devices. The client's home stays on the disk."""
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="dcmconf-bench-", dir="/dev/shm"))
    return stack.enter_context(Server(Path(folder), site_file(SMALL), work / f"home-{name}"))


def medians(runs, *actions):
    """The actions take turns, after one warm-up each, so that all see the same machine."""
    times = [[] for _ in actions]
    for _ in range(runs + 1):
        for action, found in zip(actions, times, strict=True):
            started = time.perf_counter()
            action()
            found.append(time.perf_counter() - started)
    return [statistics.median(found[1:]) for found in times]


def span(seconds):
    return f"{seconds:.1f} s" if seconds >= 1 else f"{seconds * 1000:.{int(seconds < 0.01)}f} ms"


def row(case, measured, baseline, ratio, target, met):
    print(
        f"| {case} | {measured} | {baseline} | {ratio} | {target} | {'met' if met else '**missed**'} |",
        flush=True,
    )


def compare(case, ours, theirs, baseline, target, extra=""):
    row(
        case,
        span(ours) + extra,
        f"{baseline}: {span(theirs)}",
        f"{ours / theirs:.3g}",
        target,
        ours / theirs <= target,
    )


def count(case, number, most, extra=""):
    row(case, f"{number} round trip{'s' * (number != 1)}{extra}", "", "", most, number <= most)

"""Times calls, and writes tables of them."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

HERE = Path(__file__).parent
Job = Callable[[], Any]


def best(*jobs: Job, budget: float = 1.0) -> list[float]:
    """The best time of each job. They take turns, so that a busy machine slows them all."""
    times, start, rounds = [np.inf] * len(jobs), time.perf_counter(), 0
    while (spent := time.perf_counter() - start) < budget or (rounds < 3 and spent < 4 * budget):
        for i, job in enumerate(jobs):
            # A short job is repeated, or it would pay for the caches that the last one emptied.
            for _ in range(3 if times[i] < 0.02 else 1):
                begin = time.perf_counter()
                job()
                times[i] = min(times[i], time.perf_counter() - begin)
        rounds += 1
    return times


def ms(seconds: float) -> str:
    return f"{float(f'{1e3 * seconds:.3g}'):,g} ms"


def table(title: str, header: str, rows: Iterable[Iterable[object]]) -> str:
    lines = [f"| {header} |", "| --- " * (header.count("|") + 1) + "|"]
    lines += ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    text = "\n".join([f"### {title}", "", *lines])
    print(text, end="\n\n", flush=True)
    return text


def extra_memory(call: str) -> float:
    """The MiB by which a call raises the peak of a fresh process."""
    peak = "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    code = f"import models, mkvlevy as mk; before = {peak}; {call}; print({peak} - before)"
    return int(subprocess.check_output([sys.executable, "-c", code], cwd=HERE)) / 1024

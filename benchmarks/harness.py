"""Timing and memory for the benchmarks. Import this first: it pins libraries to one thread."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

for _name in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{_name}_NUM_THREADS"] = "1"
os.environ["NIPYPE_NO_ET"] = "1"

SHARED = Path(__file__).parent.parent.parent / "shared"


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the least processor time of several calls."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def run_process(command: Sequence[object]) -> tuple[float, float]:
    """Run a command; return its wall-clock seconds and its largest process's peak memory in MB."""
    # A child's peak starts at its parent's size, so a small interpreter stands in between.
    probe = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    printed = subprocess.check_output([sys.executable, "-c", probe, *map(str, command)])
    seconds, kilobytes = printed.split()
    return float(seconds), int(kilobytes) / 1024


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print results as Markdown, under the machine that gave them."""
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")

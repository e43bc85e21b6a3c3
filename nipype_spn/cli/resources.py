"""The cores and the memory that this process may use, under Slurm and in containers too."""

import ctypes
import gc
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from nipype.utils.profiler import get_system_total_memory_gb

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def cores(root: Path = Path("/")) -> int:
    """Return the fewest cores that the machine, Slurm or a control group allows."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits: list[float] = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    limits += _slurm("SLURM_CPUS_PER_TASK") or _slurm("SLURM_CPUS_ON_NODE")
    for folder in _control_groups(root, "cpu"):
        quota = _numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        limits += [quota[0] / quota[1]] if len(quota) == 2 else []
    return math.ceil(min(limits))


def memory_gb(root: Path = Path("/")) -> float:
    """Return the least memory that the machine, Slurm or a control group allows."""
    given = _slurm("SLURM_CPUS_ON_NODE") or [cores(root)]
    megabytes = _slurm("SLURM_MEM_PER_NODE") + [
        own * given[0] for own in _slurm("SLURM_MEM_PER_CPU")
    ]
    limits = [get_system_total_memory_gb(), *(own / 2**10 for own in megabytes)]
    for folder in _control_groups(root, "memory"):
        limits += [own / 2**30 for own in _numbers(folder, "memory.max", "memory.limit_in_bytes")]
    return min(limits)


@cache
def tune_memory() -> None:
    """Spare this process some needless work, once its libraries are loaded."""
    # The garbage collector would go through all their objects again and again.
    gc.freeze()
    # glibc would give each large array's pages back at once, and the next must fault them in.
    with suppress(AttributeError, OSError):
        for option, size in ((_M_MMAP_THRESHOLD, 2**24), (_M_TRIM_THRESHOLD, 2**26)):
            ctypes.CDLL(None).mallopt(option, size)


def _slurm(name: str) -> list[int]:
    return _positive(os.environ.get(name, ""))


def _numbers(folder: Path, *names: str) -> list[int]:
    numbers = []
    for name in names:
        with suppress(OSError):
            numbers += _positive((folder / name).read_text())
    return numbers


def _positive(text: str) -> list[int]:
    """Read limits; max, -1 and 0 all stand for none."""
    return [int(word) for word in text.split() if word.isdecimal() and int(word)]


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and those above it, whose limits hold too."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                top, own = root / "sys/fs/cgroup" / controllers, Path(group.lstrip("/"))
                yield from (top / folder for folder in (own, *own.parents))

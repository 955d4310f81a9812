"""The memory that this process may still take. A container or a SLURM job has less than its machine."""

import os
from collections.abc import Iterator
from pathlib import Path

import psutil

OWN_GROUPS = Path("/proc/self/cgroup")
GROUPS = Path("/sys/fs/cgroup")
_MEBIBYTE = 2**20


def available_memory() -> int:
    used = psutil.Process().memory_info().rss
    left = [limit - used for limit in (*_group_limits(), *_slurm_limits())]
    return min([psutil.virtual_memory().available, *left])


def _group_limits() -> Iterator[int]:
    """Those of this process's control group and of each above it, in both versions of that interface."""
    lines = OWN_GROUPS.read_text().splitlines() if OWN_GROUPS.exists() else []
    for line in lines:
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        file_name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (group, *group.parents):
            file = GROUPS / controllers / folder / file_name
            if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
                yield int(text)


def _slurm_limits() -> Iterator[int]:
    """SLURM writes 0 for a job that may take all of a node's memory."""
    for_each_core = _number("SLURM_MEM_PER_CPU") * _number("SLURM_CPUS_ON_NODE")
    yield from (size * _MEBIBYTE for size in (_number("SLURM_MEM_PER_NODE"), for_each_core) if size)


def _number(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdigit() else 0

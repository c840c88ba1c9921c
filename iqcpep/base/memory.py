"""Refuses work that would not fit in memory, before it starts."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from pathlib import Path


@functools.cache
def _installed() -> float:
    """The machine's memory or the container's share of it, in bytes; inf where neither is known."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def require_memory(size: float, what: str) -> None:
    """Raise MemoryError if `size` bytes are more than half of the memory."""
    if size > _installed() / 2:
        raise MemoryError(
            f"{what} would need about {size / 2**30:.3g} GiB, more than half of the "
            f"{_installed() / 2**30:.3g} GiB here; lower N"
        )

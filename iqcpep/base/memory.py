"""Refuses work that would not fit in memory, before it starts."""

from __future__ import annotations

import contextlib
import functools
import math
import os
import sys
from pathlib import Path

#: Where a container's share is written, in versions 2 and 1 of Linux's control groups.
_SHARES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_NEGLIGIBLE = 2**21  # bytes: far less than the interpreter has taken, and quicker to fill than the limits are to read


@functools.cache
def _installed() -> float:
    """The machine's memory or the container's share of it, in bytes; inf where neither is known."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for share in _SHARES:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(share).read_text()))
    return min(limits)


def _allowed() -> float:
    """What `ulimit` or a batch system lets this process have, in bytes."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=math.inf)


def require_memory(size: float, what: str, remedy: str = "lower N") -> None:
    """Raise MemoryError if `size` bytes are more than half of the memory."""
    if size < _NEGLIGIBLE:
        return
    memory = min(_installed(), _allowed())
    if size > memory / 2:
        raise MemoryError(
            f"{what} would need about {size / 2**30:.3g} GiB, more than half of the "
            f"{memory / 2**30:.3g} GiB of memory here; {remedy}"
        )

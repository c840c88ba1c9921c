"""Which pairs of samples a long period keeps. Any choice gives a valid rate; this one keeps the program small.

The proofs that are known for long steps tie each long step to the shorter ones around it, up to the next one that is as
long. That takes about n log n pairs of the n².
"""

from __future__ import annotations

import numpy as np

from iqcpep.base.types import Array
from iqcpep.formulation.rows import Keep
from iqcpep.proof.lyapunov import Window

ALL_PAIRS = 24  # up to this period, all the pairs take under a second
NEIGHBOURS = 1  # samples so close are always paired
LONGER = 1.5  # a step that is this many times another counts as longer


def _mask(window: Window, oracle: int) -> Array:
    """A symmetric mask of the pairs of an oracle's samples."""
    count = len(window.trace.samples[oracle])
    i, j = np.indices((count, count))
    if window.period <= ALL_PAIRS:
        return np.ones((count, count), bool)
    lengths = np.zeros(count)  # of the step that each sample's answer makes
    for (k, channel), call in window.trace.calls.items():
        if call.oracle == oracle:
            _, B, *_ = window.system.matrices(k)
            lengths[call.sample] = max(lengths[call.sample], np.linalg.norm(B[:, channel]))
    mask = (i == 0) | (abs(i - j) <= NEIGHBOURS) | (i == count - 1)
    for sample in range(1, count):
        for way in (-1, 1):
            other = sample + way
            while 0 < other < count:
                mask[sample, other] = True
                if LONGER * lengths[other] > lengths[sample]:
                    break
                other += way
    return mask | mask.T


def chosen(window: Window) -> Keep:
    """Keeps those pairs of a window's samples."""
    masks = [_mask(window, oracle) for oracle in range(len(window.classes))]
    return lambda oracle, i, j: masks[oracle][i, j]

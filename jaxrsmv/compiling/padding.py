"""A few sizes stand for all, so that the number of assets, factors or rows is no reason to compile."""

from typing import Any

import numpy as np

LEAST_ASSETS = 16
# XLA uses an array in place only if it starts on such a boundary.
ALIGNMENT = 64


def _ladder(size: int, least: int, steps: int) -> int:
    """The next size on a ladder with `steps` rungs to each doubling."""
    rung = max(least, 2 ** max(size - 1, 1).bit_length() // (2 * steps))
    return -(-size // rung) * rung


def padded_assets(size: int, dense: bool) -> int:
    """The rungs are closer where a solve takes long: early for a matrix, whose time is cubic in its size."""
    return _ladder(size, LEAST_ASSETS, 2 if size <= 512 else 4 if size <= (1024 if dense else 2**15) else 8)


def padded_count(count: int) -> int:
    """For factors and for rows."""
    return _ladder(count, 4, 4)


def padded(array: np.ndarray, fill: Any, *sizes: int) -> np.ndarray:
    """The array with its last axes lengthened to `sizes`. `fill` is a number, or broadcasts along the last axis."""
    shape = (*array.shape[: array.ndim - len(sizes)], *sizes)
    length = int(np.prod(shape)) * array.itemsize
    raw = np.empty(length + ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % ALIGNMENT
    result, inside = raw[start : start + length].view(array.dtype).reshape(shape), [slice(None)] * array.ndim
    for axis in range(array.ndim - len(sizes), array.ndim):
        result[(*inside[:axis], slice(array.shape[axis], None))] = fill
        inside[axis] = slice(array.shape[axis])
    result[tuple(inside)] = array
    return result

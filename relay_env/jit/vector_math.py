"""Arithmetic for kernels. A call to the C library's logarithm would stop a loop from being vectorised."""

import math

import numpy as np
from numpy.typing import NDArray

from relay_env.jit import formula, leaf

Floats = NDArray[np.float64]
_HALF_ROOT_TWO = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ONE = int(np.float64(1.0).view(np.int64))
_TWO_TO_52 = int(np.float64(2.0**52).view(np.int64))
_MANTISSA = 2**52 - 1
_LN2 = math.log(2)


@formula
def log(x: float) -> float:
    """ln(x) for a positive, normal x, to a relative error of 2e-15."""
    bits = np.float64(x).view(np.int64) + (_ONE - _HALF_ROOT_TWO)
    exponent = np.int64((bits >> 52) | _TWO_TO_52).view(np.float64) - (2.0**52 + 1023.0)
    mantissa = np.int64((bits & _MANTISSA) + _HALF_ROOT_TWO).view(np.float64)  # from √½ to √2
    z = (mantissa - 1.0) / (mantissa + 1.0)
    z2 = z * z
    z4 = z2 * z2
    even = 1.0 + z4 * (1 / 5 + z4 * (1 / 9 + z4 * (1 / 13 + z4 * (1 / 17))))
    odd = 1 / 3 + z4 * (1 / 7 + z4 * (1 / 11 + z4 * (1 / 15)))
    return float(exponent * _LN2 + 2.0 * z * (even + z2 * odd))


@formula
def log1p(x: float) -> float:
    """ln(1 + x) for x ≥ 0. The second term gives back what rounding took from the sum."""
    total = 1.0 + x
    return log(total) + (x - (total - 1.0)) / total


@formula
def total_of(values: Floats) -> float:
    """Add up an array. NumPy's sum takes longer to compile."""
    total = 0.0
    for n in range(values.size):
        total += values[n]
    return total


@leaf
def sort_descending(values: Floats, order: NDArray[np.int64]) -> None:
    """Write the indices of `values` to `order`, largest first, by Shell sort. NumPy's takes seconds to compile."""
    for n in range(order.size):
        order[n] = n
    gap = order.size
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for i in range(gap, order.size):
            moving = order[i]
            j = i
            while j >= gap and values[order[j - gap]] < values[moving]:
                order[j] = order[j - gap]
                j -= gap
            order[j] = moving


@formula
def fill(values: Floats, value: float) -> None:
    """Set every entry of a row. Numba takes far longer to compile an assignment to a slice."""
    for i in range(values.size):
        values[i] = value


@formula
def place_of_highest(values: Floats) -> int:
    """Give the index of the highest entry of a row, and of equals the first."""
    best = 0
    for i in range(values.size):
        if values[i] > values[best]:
            best = i
    return best


@formula
def highest(values: Floats) -> float:
    """Give the highest entry of a row."""
    return float(values[place_of_highest(values)])

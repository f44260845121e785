"""exp and log in float32, for one number or for lanes. Those of the C library do not vectorise."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from napari_pctrack.kernels.jit import inline
from napari_pctrack.kernels.lanes import at_least, multiply_add, polynomial, split_power, split_whole

ONE = np.float32(1)
HALF = np.float32(0.5)
_LOG_2 = np.float32(np.log(2))
_LOG2_E = np.float32(1 / np.log(2))


def coefficients(function: Callable[[np.ndarray], np.ndarray], degree: int, low: float, high: float) -> tuple[Any, ...]:
    """A polynomial close to a function between two bounds, highest power first."""
    fitted = Chebyshev.interpolate(function, degree, domain=[low, high]).convert(kind=Polynomial)
    # Rounded, so that the last bit does not depend on the machine's linear algebra.
    return tuple(np.float32(float(f"{value:.8g}")) for value in fitted.coef[::-1])


_EXP2 = coefficients(np.exp2, 6, -1, 1)
_LOG1P_OVER_X = coefficients(lambda x: np.log1p(x) / x, 7, np.sqrt(0.5) - 1, np.sqrt(2) - 1)
LARGEST_LOG = 50.0  # log odds beyond this are certainty, and cut off here they cannot overflow


@inline
def exp(x: Any) -> Any:
    """For x below 88. It never falls under 2**-36, so that products stay clear of slow denormal numbers."""
    rest, power = split_whole(at_least(x * _LOG2_E, -36))
    return polynomial(rest, _EXP2) * power


@inline
def log(x: Any) -> Any:
    """For positive x."""
    mantissa, exponent = split_power(x)
    excess = mantissa - ONE
    return multiply_add(excess, polynomial(excess, _LOG1P_OVER_X), exponent * _LOG_2)


@inline
def within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)

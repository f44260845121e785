"""Units as files spell them, to micrometres and seconds."""

import math
from typing import Any


def _spellings(factors: dict[str, float]) -> dict[str, float]:
    return {name: factor for names, factor in factors.items() for name in names.split()}


_MICROMETRES = _spellings(
    {
        "pm picometer": 1e-6,
        "å angstrom": 1e-4,
        "nm nanometer": 1e-3,
        "um micron micrometer": 1,
        "mm millimeter": 1e3,
        "cm centimeter": 1e4,
        "m meter": 1e6,
    }
)
_SECONDS = _spellings(
    {
        "ns nanosecond": 1e-9,
        "us usec microsecond": 1e-6,
        "ms msec millisecond": 1e-3,
        "s sec second": 1,
        "min minute": 60,
        "h hr hour": 3600,
        "d day": 86400,
    }
)


def micrometres(value: Any, unit: Any = "um") -> float | None:
    """A length in µm. None if it is not above zero, or if the unit is pixels or unknown."""
    return _converted(value, unit, _MICROMETRES)


def seconds(value: Any, unit: Any = "s") -> float | None:
    """A duration in s. None if it is not above zero, or if the unit is frames or unknown."""
    return _converted(value, unit, _SECONDS)


def _converted(value: Any, unit: Any, factors: dict[str, float]) -> float | None:
    name = str(unit).strip().lower().replace("metre", "meter")
    # ImageJ escapes the micro sign, and text that was decoded twice has a letter before it.
    for micro in ("\\u00b5", "\\u03bc", "âµ", "µ", "μ", "\ufffd"):
        name = name.replace(micro, "u")
    factor = factors.get(name) or (factors.get(name.removesuffix("s")) if len(name) > 2 else None)
    try:
        result = float(value) * (factor or 0)
    except (TypeError, ValueError, OverflowError):
        return None
    return float(f"{result:.15g}") if 0 < result < math.inf else None

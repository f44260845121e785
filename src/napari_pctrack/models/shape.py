"""The form of a spot's light: a bell that may be drawn out into an oval or a comet, and flattened on top."""

from typing import Any, NamedTuple

import numpy as np

from napari_pctrack.kernels.elementary import ONE, exp
from napari_pctrack.kernels.jit import inline
from napari_pctrack.kernels.lanes import at_least, at_most

Triple = tuple[float, float, float]


class Shape(NamedTuple):
    width: Triple  # standard deviations along x, y and z, px
    ahead: float = 1.0  # factors on the width: along the spot's own axis, against it, and across it
    behind: float = 1.0
    across: float = 1.0
    cos: float = 1.0  # of that axis
    sin: float = 0.0
    flatness: float = 0.0  # a bell g becomes (1 + f) g / (1 + f g), at the same width at half height


@inline
def make_shape(width: Triple, elongation: float, angle: float, tailed: bool, flatness: float) -> Shape:
    """`elongation` is the log of length over width: of the tail for a comet, and else of an oval of the same area."""
    if not elongation:
        return Shape(width, 1.0, 1.0, 1.0, 1.0, 0.0, flatness)
    half, cos, sin = np.exp(0.5 * np.float64(elongation)), np.cos(np.float64(angle)), np.sin(np.float64(angle))
    if tailed:
        return Shape(width, 1.0, half * half, 1.0, cos, sin, flatness)
    return Shape(width, half, half, 1 / half, cos, sin, flatness)


@inline
def is_bell(shape: Shape) -> bool:
    """Then it is a product of one bell for each axis, which is quicker to draw."""
    return shape.behind == 1 and not shape.flatness


@inline
def area_of(shape: Shape) -> float:
    """The product of its standard deviations in the plane, px²."""
    return shape.width[0] * shape.width[1] * shape.across * 0.5 * (shape.ahead + shape.behind)


@inline
def blurred(shape: Shape, variance: Triple) -> Shape:
    """About what it is on average, if its position has this variance."""
    x, y, z = shape.width
    width = np.sqrt(x * x + variance[0]), np.sqrt(y * y + variance[1]), np.sqrt(z * z + variance[2])
    own = x * y / (width[0] * width[1])
    ahead, behind = np.sqrt(1 + own * (shape.ahead**2 - 1)), np.sqrt(1 + own * (shape.behind**2 - 1))
    across = np.sqrt(1 + own * (shape.across**2 - 1))
    return Shape(width, ahead, behind, across, shape.cos, shape.sin, (1 + shape.flatness) ** own - 1)


@inline
def steepness_of(shape: Shape) -> float:
    """The factor on the exponent that keeps the width at half height."""
    return np.log2(2 + shape.flatness) if shape.flatness else 1.0


@inline
def squared_reach(shape: Shape, reach: float) -> float:
    """In its own widths, where it is as low as a bell at `reach`."""
    return (reach**2 + 2 * np.log1p(shape.flatness)) / steepness_of(shape) if shape.flatness else reach**2


@inline
def bounds(shape: Shape, reach: float) -> tuple[float, float, float, float]:
    """How far left, right, up and down it goes before it is as low as a bell at `reach` widths, px."""
    if is_bell(shape):
        return reach * shape.width[0], reach * shape.width[0], reach * shape.width[1], reach * shape.width[1]
    reach = np.sqrt(squared_reach(shape, reach))
    left, right = (shape.behind, shape.ahead) if shape.cos > 0 else (shape.ahead, shape.behind)
    up, down = (shape.behind, shape.ahead) if shape.sin > 0 else (shape.ahead, shape.behind)
    x, y = reach * shape.width[0], reach * shape.width[1]
    side_x, side_y = (shape.across * shape.sin) ** 2, (shape.across * shape.cos) ** 2
    return (
        x * np.sqrt((left * shape.cos) ** 2 + side_x), x * np.sqrt((right * shape.cos) ** 2 + side_x),
        y * np.sqrt((up * shape.sin) ** 2 + side_y), y * np.sqrt((down * shape.sin) ** 2 + side_y),
    )  # fmt: skip


@inline
def own_axes(shape: Shape, dx: Any, dy: Any) -> tuple[Any, Any, Any]:
    """An offset in px, one or lanes, in the shape's own widths: ahead (0 or more), behind (0 or less) and across."""
    x, y = dx * np.float32(1 / shape.width[0]), dy * np.float32(1 / shape.width[1])
    cos, sin = np.float32(shape.cos), np.float32(shape.sin)
    along = x * cos + y * sin
    return (
        at_least(along, 0) * np.float32(1 / shape.ahead),
        at_most(along, 0) * np.float32(1 / shape.behind),
        (y * cos - x * sin) * np.float32(1 / shape.across),
    )


@inline
def squared_distance(shape: Shape, dx: Any, dy: Any) -> Any:
    ahead, behind, across = own_axes(shape, dx, dy)
    return ahead * ahead + behind * behind + across * across


@inline
def falloff(squares: Any, flatness: float, steepness: float) -> tuple[Any, Any]:
    """The height at a squared distance in widths, as a share of the top, and its slope against half that square."""
    bell = exp(squares * np.float32(-0.5 * steepness))
    if not flatness:
        return bell, bell
    damping = ONE / (bell * np.float32(flatness) + ONE)
    value = bell * damping * np.float32(1 + flatness)
    return value, value * damping * np.float32(steepness)


@inline
def profile(shape: Shape, steepness: float, dx: Any, dy: Any) -> Any:
    return falloff(squared_distance(shape, dx, dy), shape.flatness, steepness)[0]

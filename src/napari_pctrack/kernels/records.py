"""Records that Python and kernels share: a class names the fields, and NumPy holds them."""

from operator import itemgetter
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, get_args

import numpy as np

if TYPE_CHECKING:  # NumPy's stubs forbid a subclass, which NumPy itself allows
    _Element = object
else:
    _Element = np.void

Int16 = Annotated[int, "i2"]
Int32 = Annotated[int, "i4"]
Int64 = Annotated[int, "i8"]
UInt64 = Annotated[int, "u8"]
Float32 = Annotated[float, "f4"]
Float64 = Annotated[float, "f8"]
Pair32 = Annotated[np.ndarray, ("f4", 2)]
Vector32 = Annotated[np.ndarray, ("f4", 3)]
Vector64 = Annotated[np.ndarray, ("f8", 3)]


class Record(_Element):
    """One element of a structured array, whose fields are attributes here as they are in kernels."""

    layout: ClassVar[np.dtype]
    fields: ClassVar[list[tuple[str, Any]]] = []

    def __init_subclass__(cls) -> None:
        for name, kind in cls.__annotations__.items():
            cls.fields = [*cls.fields, (name, get_args(kind)[1] if get_args(kind) else (kind, kind.layout))]
            setattr(cls, name, _field(name))
        cls.layout = np.dtype(cls.fields, align=True)

    @classmethod
    def zeros(cls, count: int) -> np.ndarray:
        return np.zeros(count, cls.layout)

    @classmethod
    def at(cls, records: np.ndarray, index: int) -> Self:
        """A view: what is set in it is set in the array."""
        return records.view((cls, cls.layout))[index]

    @classmethod
    def blank(cls) -> Self:
        return cls.at(cls.zeros(1), 0)

    @classmethod
    def join(cls, parts: list[np.ndarray]) -> np.ndarray:
        """np.concatenate, which is slow on arrays with fields."""
        plain = np.dtype((np.void, cls.layout.itemsize))
        return np.concatenate([np.empty(0, plain), *(part.view(plain) for part in parts)]).view(cls.layout)

    def clone(self) -> Self:
        return self.at(np.array([self], self.layout), 0)


def _field(name: str) -> property:
    return property(itemgetter(name), lambda record, value: record.__setitem__(name, value))


def pick(records: np.ndarray, which: np.ndarray) -> np.ndarray:
    """records[which] for a mask or indices, which is slow on arrays with fields."""
    return records.compress(which) if which.dtype == bool else records.take(which)


def copy_shared(source: np.ndarray, target: np.ndarray, rows: np.ndarray | slice = slice(None)) -> None:
    """Copy the fields that both kinds of record have."""
    names = [name for name in source.dtype.names or () if name in (target.dtype.names or ())]
    target[names][rows] = source[names]

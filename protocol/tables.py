"""Array types, and tables of equally long columns that can cross the wire."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, Self, get_args

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

# Spelled out, since they are read at run time and what `NDArray[...]` gives differs between NumPy versions.
IdArray = np.ndarray[tuple[Any, ...], np.dtype[np.int32]]
IntArray = np.ndarray[tuple[Any, ...], np.dtype[np.int64]]
FloatArray = np.ndarray[tuple[Any, ...], np.dtype[np.float64]]
BoolArray = NDArray[np.bool_]


def no_ids() -> IdArray:
    return np.zeros(0, np.int32)


class Record(msgspec.Struct, frozen=True, array_like=True):
    """An immutable value that travels as a msgpack array of its fields."""


@cache
def element_type(annotation: Any) -> np.dtype[Any]:
    """The dtype that an annotation such as `IdArray` names."""
    dtype: np.dtype[Any] = np.dtype(get_args(get_args(annotation)[1])[0])
    return dtype


class Table(Record, frozen=True):
    """Rows stored as one array for each field."""

    def __post_init__(self) -> None:
        shapes = {column.shape for column in self.columns()}
        if len(shapes) != 1 or len(shapes.pop()) != 1:
            raise ValueError(f"the columns of {type(self).__name__} differ in length")

    def __len__(self) -> int:
        return len(self.columns()[0])

    def columns(self) -> tuple[NDArray[Any], ...]:
        return msgspec.structs.astuple(self)

    def rows(self) -> Iterator[tuple[Any, ...]]:
        return zip(*(column.tolist() for column in self.columns()), strict=True)

    def take(self, rows: NDArray[Any] | slice) -> Self:
        """The rows that a mask, an index array or a slice picks."""
        return type(self)(*(column[rows] for column in self.columns()))

    @classmethod
    def of(cls, *columns: ArrayLike) -> Self:
        """A table of these columns, cast to the declared types; with none, an empty table."""
        types = _COLUMN_TYPES.get(cls)
        if types is None:
            types = _COLUMN_TYPES[cls] = [element_type(field.type) for field in msgspec.structs.fields(cls)]
        given = columns or [()] * len(types)
        return cls(*(np.asarray(column, dtype) for column, dtype in zip(given, types, strict=True)))

    @classmethod
    def join(cls, tables: Sequence[Self]) -> Self:
        return cls.of(*map(np.concatenate, zip(*(table.columns() for table in tables), strict=True)))


_COLUMN_TYPES: dict[type, list[np.dtype[Any]]] = {}


def array_bytes(record: Record) -> int:
    """The bytes of the arrays in a record, and in the records within it."""
    return sum(
        value.nbytes if isinstance(value, np.ndarray) else array_bytes(value)
        for value in msgspec.structs.astuple(record)
        if isinstance(value, np.ndarray | Record)
    )

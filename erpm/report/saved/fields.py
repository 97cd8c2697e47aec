"""The kinds of field in a saved file. Each writes itself, and checks its type when it is read."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from erpm.report.saved.archive import DamagedError, Reader, Writer, require
from erpm.report.saved.values import read_value, write_value


class Field(ABC):
    @abstractmethod
    def write(self, value: Any, writer: Writer) -> Any: ...

    @abstractmethod
    def read(self, content: Any, reader: Reader) -> Any: ...


@dataclass(frozen=True)
class Value(Field):
    """A value of one of the listed types, or of any type that the format has."""

    types: tuple[type, ...] = ()

    def write(self, value: Any, writer: Writer) -> Any:
        return write_value(value, writer)

    def read(self, content: Any, reader: Reader) -> Any:
        value = read_value(content, reader)
        if self.types and type(value) not in self.types:
            raise DamagedError(f"{content!r:.40} is not of type {self.types[0].__name__}")
        return float(value) if float in self.types else value


ANY, TEXT, FLAG = Value(), Value((str,)), Value((bool,))
WHOLE, NUMBER = Value((int,)), Value((float, int))


@dataclass(frozen=True)
class Array(Field):
    """An array of floats or of integers, with so many dimensions."""

    whole: bool
    ndim: int = 1

    def write(self, value: Any, writer: Writer) -> Any:
        array = np.asarray(value, dtype=None if self.whole else np.float64)
        narrow = self.whole and array.dtype != np.int32
        return writer.add(array.astype(np.int64) if narrow else array)

    def read(self, content: Any, reader: Reader) -> Any:
        array = reader.array(content)
        allowed = (np.int32, np.int64) if self.whole else (np.float64,)
        require(array.dtype in allowed, f"an array has the type {array.dtype}")
        require(array.ndim == self.ndim, f"an array has the shape {array.shape}")
        return array


FLOATS, INTS = Array(whole=False), Array(whole=True)


class Mask(Field):
    """An array of truth values, one for each row."""

    def write(self, value: Any, writer: Writer) -> Any:
        return writer.add(np.asarray(value, dtype=bool))

    def read(self, content: Any, reader: Reader) -> Any:
        array = reader.array(content)
        require(array.dtype == bool and array.ndim == 1, "an array does not hold truth values")
        return array


@dataclass(frozen=True)
class Maybe(Field):
    field: Field

    def write(self, value: Any, writer: Writer) -> Any:
        return None if value is None else self.field.write(value, writer)

    def read(self, content: Any, reader: Reader) -> Any:
        return None if content is None else self.field.read(content, reader)


@dataclass(frozen=True)
class Added(Field):
    """A key of a record that version 1 lacks. Where it is absent, it reads as `default`."""

    field: Field
    default: Any = None

    def write(self, value: Any, writer: Writer) -> Any:
        return self.field.write(value, writer)

    def read(self, content: Any, reader: Reader) -> Any:
        return self.field.read(content, reader)


@dataclass(frozen=True)
class Many(Field):
    """A list in the file, and a tuple in memory."""

    field: Field

    def write(self, value: Any, writer: Writer) -> Any:
        return [self.field.write(item, writer) for item in value]

    def read(self, content: Any, reader: Reader) -> Any:
        require(isinstance(content, list), "it is not a list")
        return tuple(self.field.read(item, reader) for item in content)


@dataclass(frozen=True)
class Named(Field):
    """A dict whose keys are text."""

    field: Field

    def write(self, value: Any, writer: Writer) -> Any:
        return {key: self.field.write(item, writer) for key, item in value.items()}

    def read(self, content: Any, reader: Reader) -> Any:
        require(isinstance(content, dict), "it is not an object")
        return {key: self.field.read(item, reader) for key, item in content.items()}


class Record(Field):
    """An object with fixed keys. Each keyword is a key, with the attribute that it stands for."""

    def __init__(self, build: Callable[..., Any], /, **keys: tuple[str, Field]) -> None:
        self.build, self.keys = build, keys

    def write(self, value: Any, writer: Writer) -> Any:
        return {
            key: field.write(getattr(value, attribute), writer)
            for key, (attribute, field) in self.keys.items()
        }

    def read(self, content: Any, reader: Reader) -> Any:
        require(isinstance(content, dict), "it is not an object")
        attributes = {}
        for key, (attribute, field) in self.keys.items():
            if key not in content and isinstance(field, Added):
                attributes[attribute] = field.default
                continue
            require(key in content, f"{key!r} is missing")
            try:
                attributes[attribute] = field.read(content[key], reader)
            except DamagedError as error:
                raise DamagedError(f"in {key!r}, {error}") from None
        return self.build(**attributes)


@dataclass(frozen=True)
class OneOf(Field):
    """One of several records, named by the key "kind"."""

    kinds: Mapping[str, tuple[type, Record]]

    def write(self, value: Any, writer: Writer) -> Any:
        kind = {cls: name for name, (cls, _) in self.kinds.items()}[type(value)]
        return {"kind": kind} | self.kinds[kind][1].write(value, writer)

    def read(self, content: Any, reader: Reader) -> Any:
        kind = content.get("kind") if isinstance(content, dict) else None
        if not isinstance(kind, str) or kind not in self.kinds:
            raise DamagedError(f"the kind {kind!r:.40} is unknown")
        return self.kinds[kind][1].read(content, reader)


def _sparse_matrix(
    shape: tuple[int, ...], indptr: np.ndarray, indices: np.ndarray, data: np.ndarray
) -> csr_array:
    """SciPy itself follows these arrays unchecked, so they are checked before it sees them."""
    require(len(shape) == 2 and 0 <= min(shape) <= max(shape) < 2**31, "a matrix has a wrong shape")
    require(
        len(indptr) == shape[0] + 1
        and indptr[0] == 0
        and indptr[-1] == len(indices) == len(data)
        and (indptr[1:] >= indptr[:-1]).all(),
        "the rows of a matrix do not match its entries",
    )
    require(((indices >= 0) & (indices < shape[1])).all(), "a matrix has entries outside it")
    places = np.repeat(np.arange(shape[0], dtype=np.int64), np.diff(indptr)) * shape[1] + indices
    require((np.diff(places) > 0).all(), "the entries of a matrix are out of order")
    require((np.isfinite(data) & (data != 0)).all(), "a matrix stores zeros or missing values")
    return csr_array((data, indices, indptr), shape=shape)


SPARSE = Record(
    _sparse_matrix,
    shape=("shape", Many(WHOLE)),
    row_starts=("indptr", INTS),
    columns=("indices", INTS),
    entries=("data", FLOATS),
)


class Labels(Field):
    """A pandas index: its distinct values, and which of them each row has."""

    def write(self, value: pd.Index, writer: Writer) -> Any:
        codes, distinct = pd.factorize(value.to_flat_index(), use_na_sentinel=False)
        plain = isinstance(distinct.dtype, np.dtype) and distinct.dtype.kind in "biufmM"
        return {
            "names": write_value(list(value.names), writer),
            "values": write_value(distinct.to_numpy() if plain else list(distinct), writer),
            "codes": INTS.write(codes, writer),
        }

    def read(self, content: Any, reader: Reader) -> pd.Index:
        names, values = (read_value(content[key], reader) for key in ("names", "values"))
        codes = INTS.read(content["codes"], reader)
        require(((codes >= 0) & (codes < len(values))).all(), "a label is missing")
        frozenset(values)  # raises unless all can be labels
        if len(names) > 1:
            return pd.MultiIndex.from_tuples(values, names=names)[codes]
        mixed = isinstance(values, list) and len(set(map(type, values))) > 1
        return pd.Index(values, object if mixed else None, name=names[0], tupleize_cols=False)[
            codes
        ]

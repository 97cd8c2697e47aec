"""What every family supplies: its flat record, its saved form, its bounds and a naive version."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform

import numpy as np
from scipy.sparse import csr_array, identity, kron

from erpm.data.layout import Block, Layout
from erpm.runtime.arrays import Floats, Ints

__all__ = ["Family", "Kernel", "KernelRecord", "PairWeight", "families"]

LARGEST_COUNT = 2**31 - 2  # compiled code counts in 32 bits
Ends = tuple[float, float]  # a lower and an upper bound
EndsBySize = tuple[Floats, Floats]


class KernelRecord(NamedTuple):
    """The fields of the `Kernel` struct in erpm_ext/kernels.pxd."""

    family: str
    codes: np.ndarray | None = None
    values: np.ndarray | None = None
    offsets: np.ndarray | None = None
    indices: np.ndarray | None = None
    setting: float = 0.0
    factors: tuple["KernelRecord", ...] = ()
    in_python: Callable[[list[int]], float] | None = None
    capsule: Any = None


@dataclass_transform(frozen_default=True, eq_default=False)
@dataclass(frozen=True, eq=False)
class Family:
    """A kernel or a pair weight. Each subclass is made a frozen dataclass.

    A saved file holds its `kind` and its fields, whose names must therefore never change. Arrays
    go by four names: `codes` and `values` by row, `weights` for a symmetric network with no
    diagonal and no tie between blocks, and `memberships` for rows by affiliations.
    """

    kind: ClassVar[str | None] = None
    saved_keys: ClassVar[dict[str, str | None]] = {"weights": "ties"}  # None leaves a field out
    setting: ClassVar[str | None] = None  # the field that the record's `setting` holds

    def __init_subclass__(cls, kind: str | None = None) -> None:
        cls.kind = kind
        dataclass(frozen=True, eq=False)(cls)

    @classmethod
    def saved_fields(cls) -> dict[str, tuple[str, Any]]:
        """Each key in a file, with the name and type of its field."""
        keys = {field: cls.saved_keys.get(field.name, field.name) for field in fields(cls)}
        return {key: (field.name, field.type) for field, key in keys.items() if key is not None}

    def fault(self) -> str | None:
        """What is wrong with the settings that a file gave. Arrays are checked by their names."""
        return None

    @property
    def highest_code(self) -> int | None:
        """The limit on `codes`, if the family has one of its own."""
        return None

    def record(self, layout: Layout) -> KernelRecord:
        own = vars(self)
        setting = 0.0 if self.setting is None else own[self.setting]
        if "weights" in own:
            return sparse_record(type(self).__name__, own["weights"], setting=setting)
        return KernelRecord(
            type(self).__name__, own.get("codes"), own.get("values"), setting=setting
        )

    def repeated(self, rows: Ints, count: int) -> Self:
        """The same on `count` unconnected copies of some rows."""
        changes: dict[str, Any] = {}
        for name, value in vars(self).items():
            if name in ("codes", "values"):
                changes[name] = np.tile(value[rows], count)
            elif name in ("weights", "memberships"):
                part = value[rows][:, rows] if name == "weights" else value[rows]
                changes[name] = csr_array(kron(identity(count), part, format="csr"))
        return replace(self, **changes)

    @property
    def pieces(self) -> tuple["Family", ...]:
        """What holds the arrays: the pair weights, if there are any, or else this itself."""
        return (self,)

    def arrays(self, name: str) -> list[Any]:
        """The arrays that the pieces have under one of the four names."""
        return [vars(piece)[name] for piece in self.pieces if name in vars(piece)]

    @property
    def attributes(self) -> list[np.ndarray]:
        """The numbers by row that are read, with level codes first."""
        return self.arrays("codes") + self.arrays("values")

    @property
    def is_non_negative(self) -> bool:
        return True


class PairWeight(Family, ABC):
    @abstractmethod
    def naive(self, one: int, other: int) -> float:
        """The weight of two rows, in plain Python. Tests hold the compiled code against it."""

    @abstractmethod
    def weight_range(self, block: Block) -> Ends:
        """Bound the weight over the pairs of a block."""


class Kernel(Family, ABC):
    """Bounds serve the proofs that an estimate is infinite. They may be loose, but never wrong."""

    is_sum: ClassVar[bool] = True
    is_bounded: ClassVar[bool] = True  # whether it has a `group_range`

    @abstractmethod
    def naive(self, members: Sequence[int], block: Block) -> float:
        """The value of a group, in plain Python. Tests hold the compiled code against it."""

    def group_range(self, block: Block, sizes: Ints) -> EndsBySize:
        """Bound the value over the groups of each size."""
        raise NotImplementedError(f"{type(self).__name__} needs this, or is_bounded = False.")

    def block_range(self, block: Block, counted: Ints, largest: int) -> Ends:
        """Bound the sum over a partition's groups whose sizes are among `counted`.

        No group is larger than `largest`. The lower bound holds only if all sizes are counted.
        """
        return 0.0 if self.is_non_negative else -math.inf, math.inf

    @property
    def least_when_sorted(self) -> Floats | None:
        """Values whose sorted runs have the least sum among partitions into equal groups."""
        return None

    @property
    def smallest_size(self) -> int:
        """The value is 0 for all smaller groups."""
        return 1

    def rare_groups(self) -> Iterator[Ints]:
        """Arrays of groups, one a row, with values that no sorted run or tied pair would show."""
        return iter(())


class MembersWithPartners:
    """What kernels share that count the members with at least `atleast` partners in the group."""

    atleast: int
    setting: ClassVar[str | None] = "atleast"

    def fault(self) -> str | None:
        return count_fault("atleast", self.atleast)

    @property
    def smallest_size(self) -> int:
        return self.atleast + 1

    def group_range(self, block: Block, sizes: Ints) -> EndsBySize:
        return up_to(sizes * (sizes > self.atleast))


def families(base: type[Family]) -> dict[str, type[Family]]:
    """The families below a class, by kind."""
    found = {} if base.kind is None else {base.kind: base}
    for subclass in base.__subclasses__():
        found |= families(subclass)
    return found


def sparse_record(family: str, matrix: csr_array, **others: Any) -> KernelRecord:
    matrix = matrix if matrix.has_sorted_indices else matrix.sorted_indices()
    return KernelRecord(family, None, matrix.data, matrix.indptr, matrix.indices)._replace(**others)


def count_fault(name: str, value: int | None) -> str | None:
    return None if value is None or 1 <= value <= LARGEST_COUNT else f"{name} is out of range"


def level_counts(codes: Ints) -> Ints:
    return np.unique(codes[codes >= 0], return_counts=True)[1]


def entries(matrix: csr_array, block: Block) -> slice:
    """Where a block's rows lie in the data of a sparse matrix."""
    return slice(matrix.indptr[block.start], matrix.indptr[block.stop])


def degrees(matrix: csr_array, block: Block) -> Ints:
    return np.diff(matrix.indptr[block.start : block.stop + 1])


def most_groups(block: Block) -> int:
    return len(block.limits.sizes or ()) or block.limits.max_groups


def up_to(highest: Any) -> EndsBySize:
    """Bounds from 0 to a number for each size."""
    return np.zeros(len(highest)), np.asarray(highest, dtype=float)

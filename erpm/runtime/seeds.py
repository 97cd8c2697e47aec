"""Seeds: one recorded integer, from which every random stream of a computation derives."""

import zlib
from secrets import randbelow

import numpy as np

from erpm.runtime.settings import whole_number

Seed = int | np.random.Generator | None
_SEEDS = 2**53  # a float holds each of these exactly


def resolve_seed(seed: Seed) -> int:
    """Return the integer to record: the one given, or one drawn from a generator or the system."""
    if seed is None:
        return randbelow(_SEEDS)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(_SEEDS))
    return whole_number("seed (unless it is a NumPy Generator or None)", seed, minimum=0)


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Return a generator that is independent of those for the seed's other purposes."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def kernel_seed(rng: np.random.Generator) -> int:
    """Draw the seed of a compiled kernel's own generator."""
    return int(rng.integers(2**63))

"""Checks on the options of the sparse block models."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from erpm.blockmodels.observed import ObservedNetwork
from erpm.blockmodels.sparse.sampling import Priors
from erpm.blockmodels.start import MOST_BLOCKS
from erpm.errors import ERPMError
from erpm.runtime.arrays import Floats
from erpm.runtime.settings import number_between, one_of, whole_number

TITLES = {
    "CRMSBM": "Random-measure block model",
    "DCSBM": "Degree-corrected block model",
    "PoissonIRM": "Poisson infinite relational model",
}
_EXTREME = 1e9  # a prior beyond this, or its inverse, takes the sampler past double precision


@dataclass(frozen=True, eq=False)
class SparseSetup:
    """A sparse block model with all its inputs read."""

    name: str
    observed: ObservedNetwork
    nblocks: int | None
    priors: Priors
    chosen_nblocks: int | None = None  # by a fit of CRMSBM that was given none


def read_nblocks(nblocks: Any) -> int:
    count = whole_number("nblocks", nblocks)
    if count > MOST_BLOCKS:
        raise ERPMError(f"nblocks is {count}, but the limit is {MOST_BLOCKS}. Ask for fewer.")
    return count


def read_priors(given: Any, defaults: Priors) -> Priors:
    """Return every prior, in the order of the defaults, which is the kernel's."""
    if not isinstance(given, Mapping | None):
        raise ERPMError(f"priors must be a dict such as {{'lambda_a': (2, 1)}}, not {given!r}.")
    priors = dict(defaults)
    for name, pair in (given or {}).items():
        one_of("Each name in priors", name, defaults)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            kind = "the two shapes of a beta" if name == "sigma" else "a gamma's shape and rate"
            raise ERPMError(f"priors[{name!r}] must be two numbers, {kind}, not {pair!r}.")
        what = f"Each number in priors[{name!r}]"
        first, second = (number_between(what, x, 1 / _EXTREME, _EXTREME) for x in pair)
        priors[name] = first, second
    return priors


def _numbers(name: str, values: Any, shape: tuple[int, ...], wanted: str) -> Floats:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != shape or not (np.isfinite(array) & (array >= 0)).all():
        raise ERPMError(f"{name} must be {wanted}, all finite and none negative.")
    return array


def read_rates(rates: Any, nblocks: int | None, directed: bool) -> Floats:
    if nblocks is None:
        raise ERPMError("rates needs a fixed number of blocks: pass nblocks too.")
    table = _numbers("rates", rates, (nblocks, nblocks), f"{nblocks} by {nblocks} numbers")
    if not directed and not np.allclose(table, table.T, atol=0):
        raise ERPMError("rates is not symmetric. Make it so, or pass directed=True.")
    return table


def read_shares(shares: Any, nblocks: int | None) -> Floats:
    if nblocks is None:
        raise ERPMError("shares needs a fixed number of blocks: pass nblocks too.")
    values = _numbers("shares", shares, (nblocks,), f"{nblocks} numbers")
    if not values.any():
        raise ERPMError("shares are all zero. At least one block needs a positive share.")
    return values / values.sum()

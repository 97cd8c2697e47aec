"""Checks the options of a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from erpm.engine.compiled import CompiledModel
from erpm.engine.sampling import read_chains
from erpm.errors import ERPMError
from erpm.estimation.fit import Request
from erpm.estimation.parameters import read_some
from erpm.runtime.seeds import Seed, resolve_seed
from erpm.runtime.settings import number_between, one_of
from erpm.runtime.threads import count_threads


def read_request(
    compiled: CompiledModel,
    method: str,
    seed: Seed,
    start_params: Any,
    fixed: Any,
    tol: float,
    max_time: float | None,
    chains: int,
    n_jobs: int,
) -> Request:
    design, observed = compiled.design, compiled.observed
    if fixed is not None and not isinstance(fixed, Mapping | pd.Series):
        raise ERPMError("fixed must be a dict from names to values, such as {'ngroups': -2}.")
    held, is_fixed = read_some(design, {} if fixed is None else fixed, "fixed")
    first, started = read_some(design, {} if start_params is None else start_params, "start_params")
    for k in np.flatnonzero((held == -np.inf) & (observed > 0)):
        raise ERPMError(
            f"{design.names[k]} is fixed at -inf, which forbids the observed partition, where it "
            f"is {observed[k]:g}. Fix it at a finite value, or estimate it."
        )
    if (first[~is_fixed] == -np.inf).any():
        raise ERPMError("start_params must be finite. To hold a parameter at -inf, use fixed=.")
    return Request(
        method=one_of("method", method, ("auto", "exact", "mcmc", "robbins-monro", "pseudo")),
        seed=resolve_seed(seed),
        free=~is_fixed,
        theta=np.where(is_fixed, held, first),
        started=started,
        tol=number_between("tol", tol),
        max_time=None if max_time is None else number_between("max_time", max_time),
        chains=read_chains(chains),
        n_jobs=count_threads(n_jobs),
    )

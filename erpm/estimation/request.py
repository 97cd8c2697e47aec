"""Checks the options of a fit."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from erpm.engine.compiled import CompiledModel
from erpm.engine.sampling import read_chains
from erpm.errors import ERPMError
from erpm.estimation.estimate import ESTIMATORS
from erpm.estimation.fit import Request
from erpm.estimation.parameters import read_scales, read_some, refuse_forbidden_data
from erpm.estimation.priors import read_prior
from erpm.runtime.arrays import Floats
from erpm.runtime.seeds import Seed, resolve_seed
from erpm.runtime.settings import number_between, one_of
from erpm.runtime.threads import count_threads


def _read_taper(taper: Any, scales: Floats | None, method: str) -> bool | Literal["auto"]:
    if isinstance(taper, str) and taper == "auto":
        return "auto"
    if scales is None and not isinstance(taper, bool | np.bool_):
        raise ERPMError(
            "taper must be 'auto', True, False, or a dict of scales by name such as "
            f"{{'sqsizes': 200}}, not {taper!r:.40}."
        )
    is_tapered = bool(taper if scales is None else np.isfinite(scales).any())
    if is_tapered and method in ("exact", "pseudo"):
        reason = "cannot sum over a taper" if method == "exact" else "needs no taper"
        raise ERPMError(f"method={method!r} {reason}. Leave out either method or taper.")
    return is_tapered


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
    taper: Any = "auto",
    prior: Any = None,
) -> Request:
    design = compiled.design
    observed = compiled.observed if design.layout.unknown is None else np.zeros(len(design.names))
    if fixed is not None and not isinstance(fixed, Mapping | pd.Series):
        raise ERPMError("fixed must be a dict from names to values, such as {'ngroups': -2}.")
    held, is_fixed = read_some(design, {} if fixed is None else fixed, "fixed")
    first, started = read_some(design, {} if start_params is None else start_params, "start_params")
    refuse_forbidden_data(design, held, observed)
    if (first[~is_fixed] == -np.inf).any():
        raise ERPMError("start_params must be finite. To hold a parameter at -inf, use fixed=.")
    if prior is not None and method in ("pseudo", "robbins-monro"):
        raise ERPMError(f"method={method!r} takes no prior. Leave out either method or prior.")
    scales = read_scales(design, taper) if isinstance(taper, Mapping | pd.Series) else None
    return Request(
        method=one_of("method", method, ("auto", *ESTIMATORS)),
        taper=_read_taper(taper, scales, method),
        taper_scales=scales if scales is not None and np.isfinite(scales).any() else None,
        seed=resolve_seed(seed),
        free=~is_fixed,
        prior=read_prior(design, prior, ~is_fixed),
        theta=np.where(is_fixed, held, first),
        started=started,
        tol=number_between("tol", tol),
        max_time=None if max_time is None else number_between("max_time", max_time),
        chains=read_chains(chains),
        n_jobs=count_threads(n_jobs),
    )

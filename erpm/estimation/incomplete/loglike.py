"""The log-likelihood of the known groups."""

import math

import numpy as np

from erpm.engine.chains import Budget
from erpm.engine.compiled import CompiledModel
from erpm.engine.completions import Completions, completed, log_count
from erpm.engine.exact import completion_cost, completion_model, exact_model
from erpm.engine.starts import usual_starts
from erpm.engine.taper import log_weights
from erpm.errors import ERPMError
from erpm.estimation.loglike import Effort, loglike
from erpm.estimation.path import Path
from erpm.runtime.arrays import Floats
from erpm.runtime.montecarlo import Estimate
from erpm.runtime.progress import Progress
from erpm.runtime.seeds import stream

_CHAINS, _INTERVALS = 4, 16
_TOL, _WORK = 0.04, 5e8  # the usual precision, and the most work that it may take


def loglike_of_known(compiled: CompiledModel, theta: Floats, effort: Effort) -> Estimate:
    """That of any one completion, less its log chance among all completions."""
    design, rng = compiled.design, stream(effort.seed, "completions")
    if effort.exact and math.isfinite(completion_cost(design)):
        given = completion_model(compiled, n_jobs=effort.n_jobs).log_constant(theta)
        return Estimate(given - exact_model(compiled, n_jobs=effort.n_jobs).log_constant(theta))
    if (theta == -np.inf).any():
        raise ERPMError(
            "Chains cannot give the log-likelihood where groups are unknown and a parameter is at "
            "-inf. Fix that parameter at a large negative value, or fit with method='exact'."
        )
    starts = usual_starts(design.layout, _CHAINS, rng)
    chains = Completions(compiled, starts, rng, Budget(effort.n_jobs))
    time = chains.warm_up(theta)
    whole = completed(design, chains.labels[0].copy())
    with Progress("Log-likelihood", effort.progress) as progress:
        path = Path(chains, np.zeros(len(theta)), theta, progress)  # type: ignore[arg-type]
        work = _WORK if effort.tol is None else 1000 * _WORK
        ratio = path.integrate(_INTERVALS, time, effort.tol or _TOL, work)
    log_chance = float(log_weights(whole.observed, theta)) - log_count(design) - ratio
    of_whole = loglike(whole, theta, effort)
    return Estimate(of_whole - log_chance, math.hypot(of_whole.mcse, ratio.mcse))

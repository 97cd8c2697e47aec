"""Finds the parameters at which a larger model is the same as a smaller one."""

from dataclasses import replace

import numpy as np

from erpm.engine.chains import Budget, Chains
from erpm.engine.compiled import CompiledModel
from erpm.engine.plan import make_plan
from erpm.engine.starts import extreme_starts, usual_starts
from erpm.engine.tuning import probe_size
from erpm.errors import ERPMError
from erpm.fitted import FittedModel
from erpm.runtime.arrays import Bools, Floats
from erpm.runtime.seeds import stream

_TOLERANCE = 1e-7


def _joint_changes(small: CompiledModel, large: CompiledModel, seed: int) -> Floats:
    """Changes in both models' statistics, under moves from very different partitions."""
    columns = small.resolved.columns + large.resolved.columns
    joint = CompiledModel(replace(large.design, columns=columns))
    layout, rng = joint.design.layout, stream(seed, "nesting")
    starts = np.concatenate([usual_starts(layout, 2, rng), extreme_starts(layout, rng)])
    chains = Chains(make_plan(joint), starts, rng, Budget())
    count = probe_size(8000 + 8 * chains.n_rows, len(columns))
    moves = chains.probe(np.zeros(len(columns)), count, chains.shares).changes
    at_starts = joint.statistics(starts)
    changes = np.vstack([moves, at_starts - at_starts[0]])
    return np.where(np.abs(changes) < 1e-11 * np.abs(at_starts[0]), 0.0, changes)


def _express(target: Floats, basis: Floats) -> Floats | None:
    """The weights by which columns add up to a target, if there are any."""
    scale = np.sqrt(np.square(basis).sum(axis=0))
    scale[scale == 0] = 1.0
    weights = np.linalg.lstsq(basis / scale, target, rcond=1e-10)[0] / scale
    missed = np.linalg.norm(target - basis @ weights)
    return weights if missed <= _TOLERANCE * np.linalg.norm(target) else None


def _allowed(changes: Floats, forbidden: Bools) -> Bools:
    return np.count_nonzero(changes[:, forbidden], axis=1) == 0


def embed(smaller: FittedModel, larger: FittedModel) -> Floats:
    """The larger model's parameters that give the smaller one's fit.

    Nesting is judged by what the statistics do, not by their names: `sqsizes` nests `cliques(2)`,
    and one name over two different columns of data nests nothing.
    """
    small, restricted, large, full = smaller.compiled, smaller.fit, larger.compiled, larger.fit
    for name in set(smaller.random_names) - set(larger.random_names):
        raise ERPMError(
            f"These fits are not nested: {name} is random only in the smaller model. Compare them "
            "by AIC."
        )
    own, other = np.hsplit(_joint_changes(small, large, full.seed), [len(restricted.params)])
    possible = _allowed(own, restricted.params == -np.inf)
    if not np.array_equal(possible, _allowed(other, full.params == -np.inf)):
        raise ERPMError(
            "These fits are not nested, because their parameters at -inf forbid different things. "
            "Fix the same terms at -inf in both."
        )
    own, other = own[possible], other[possible]
    basis = other[:, full.free]
    for k in np.flatnonzero(restricted.free):
        if _express(own[:, k], basis) is None:
            raise ERPMError(
                f"These fits are not nested: {small.design.names[k]} is estimated in the smaller "
                "model, and the larger one has nothing that amounts to it. Compare them by AIC."
            )
    finite, held = np.isfinite(restricted.params), ~full.free & np.isfinite(full.params)
    energy = own[:, finite] @ restricted.params[finite] - other[:, held] @ full.params[held]
    weights = _express(energy, basis)
    if weights is None:
        raise ERPMError(
            "These fits are not nested: the larger model cannot reach the values that the smaller "
            "one holds fixed, or holds a term at another value. Compare them by AIC."
        )
    theta = full.params.copy()
    theta[full.free] = weights
    return theta

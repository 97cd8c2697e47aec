"""Starting values: the exact fit of the size terms, then a pseudo-likelihood over single moves."""

from typing import NamedTuple

import numpy as np

from erpm.engine.chains import Chains, Proposals
from erpm.engine.starts import modelled_sizes
from erpm.engine.tuning import probe_size, restrain_costly_moves
from erpm.estimation.sizes import fit_sizes
from erpm.runtime.arrays import Bools, Floats

_PROPOSALS_PER_ACTOR = 8
_FEWEST_PROPOSALS = 4000
_SIMPLE_MOVES = ("transfer", "solo", "swap")
_SHRINKAGE = 0.02  # the precision of a weak prior, for each proposal of each actor
_GROUPS_PER_CHANGE = 4  # a sweep is taken to change one in so many groups
_ROUNDING, _DRIFT = 1e-9, 1e-12  # of the largest change, and of the statistic; less is no change
_MOST_STEPS, _MOST_HALVINGS = 50, 40
_SETTLED = 0.01  # squared standard errors; a start needs no more


class Start(NamedTuple):
    informed: Floats
    cautious: Floats  # the fall-back if chains run far from the data at the informed start
    units: Floats  # the typical change that one move makes to each statistic
    reach: Floats  # how far each statistic moves in one sweep


def find_start(chains: Chains, theta: Floats, free: Bools) -> Start:
    """Estimate the free parameters from the observed partition, where the chains must be."""
    compiled = chains.plan.compiled
    theta = np.where(free, 0.0, theta)
    sized = fit_sizes(compiled.design, compiled.observed, theta, free, chains.budget.deadline)
    cautious = theta if sized is None else sized
    count = probe_size(max(_PROPOSALS_PER_ACTOR * chains.n_rows, _FEWEST_PROPOSALS), len(theta))
    proposals = chains.probe(cautious, count, chains.shares)
    chains.work_per_sweep = proposals.work.sum() / count * chains.n_rows
    restrain_costly_moves(chains, proposals)
    units = _typical_changes(proposals.changes, compiled.observed)
    # Repeated proposals repeat the same evidence, so the prior grows with their number.
    shrinkage = _SHRINKAGE * count / chains.n_rows
    informed = cautious.copy()
    informed[free] += _pseudo_likelihood(proposals, cautious, free, units, shrinkage) / units[free]
    return Start(informed, cautious, units, _reach(chains, proposals, informed, units))


def _reach(chains: Chains, proposals: Proposals, theta: Floats, units: Floats) -> Floats:
    """The root of the summed squared changes that a sweep of the simplest moves would make."""
    is_simple = np.array([move.name.startswith(_SIMPLE_MOVES) for move in chains.plan.moves])
    chances = proposals.chances(theta)
    squares = (chances * is_simple[proposals.moves]) @ proposals.changes**2
    squares *= chains.n_rows / max(proposals.counts[is_simple].sum(), 1)
    # Those moves may never change a statistic, such as the number of groups, that others do.
    n_groups = len(modelled_sizes(chains.plan.compiled.design.layout, chains.labels[0]))
    return np.sqrt(squares + units**2 * max(n_groups / _GROUPS_PER_CHANGE, 1))


def _typical_changes(changes: Floats, observed: Floats) -> Floats:
    units = np.where(observed != 0, np.abs(observed), 1.0)
    for k, column in enumerate(np.abs(changes).T):
        moved = column[column > max(_ROUNDING * column.max(initial=0.0), _DRIFT * abs(observed[k]))]
        if len(moved):
            units[k] = np.median(moved)
    return units


def _pseudo_likelihood(
    proposals: Proposals, theta: Floats, free: Bools, units: Floats, shrinkage: float
) -> Floats:
    """The step, in units, after which the observed partition best resists the proposals.

    Under Barker's acceptance rule the expected change in the statistics is zero at the true
    parameters. Setting its sample version to zero is a logistic regression with offsets.
    """
    offsets = proposals.log_odds(theta)
    possible = np.isfinite(offsets)
    changes, offsets = (proposals.changes[:, free] / units[free])[possible], offsets[possible]

    def loss(step: Floats) -> float:
        return float(np.logaddexp(0, offsets + changes @ step).sum() + shrinkage / 2 * step @ step)

    step = np.zeros(free.sum())
    current = loss(step)
    for _ in range(_MOST_STEPS):
        chances = (1 + np.tanh((offsets + changes @ step) / 2)) / 2
        gradient = chances @ changes + shrinkage * step
        curvature = (changes.T * (chances * (1 - chances))) @ changes + shrinkage * np.eye(
            len(step)
        )
        move = np.linalg.lstsq(curvature, -gradient, rcond=None)[0]
        if not -gradient @ move > _SETTLED:
            break
        for _ in range(_MOST_HALVINGS):
            if (trial := loss(step + move)) < current:
                step, current = step + move, trial
                break
            move /= 2
    return step

"""Warms chains up, and chooses their mix of moves while it does."""

from typing import NamedTuple

import numpy as np

from erpm.engine.chains import Chains, Proposals
from erpm.engine.starts import group_range
from erpm.runtime.arrays import Bools, Floats
from erpm.runtime.montecarlo import autocorrelation_time
from erpm.terms.columns import allowed_sizes
from erpm.terms.design import Design

# Part of the mix stays as it began, for slow modes that one step's change does not reveal.
_KEPT_SHARE = 0.1
# Stopping short of the optimum keeps a spread among moves that look about as good as each other.
_DESIGN_STEPS = 5
_PROBED_STATES = 8
_USUAL_COST = 100  # the work of a proposal, up to which it counts as cheap
_SLOW_TIME = 50  # sweeps for each effective draw
_PROPOSALS_PER_MOVE = 1000
_MOST_PROBED_NUMBERS = 2_000_000
# A run this many autocorrelation times long estimates that time well enough.
_SETTLED_LENGTH = 20
_MOST_KEPT_DRAWS = 512
_FIRST_BURNIN, _FIRST_SWEEPS = 8, 32
_TUNED_AT = 32, 128, 1024  # lengths of runs; tuning after each would cost as much as the runs
_LEAST_EACH, _LEAST_IN_ALL = 64, 256  # sweeps; fewer can look settled by chance
_LEAST_FOR_TUNING = 16  # sweeps of a burn-in
_PROBES_APART = 4  # sweeps at most
_NARROWEST_PROBE = 10  # numbers that a proposal takes up, however few the columns
_ROUNDING, _RIDGE, _LEAST_EFFORT = 1e-9, 1e-6, 1e-12  # keep divisions and inverses sound


def probe_size(wanted: int, n_columns: int) -> int:
    """As many proposals as wanted, while their changes take little memory."""
    return min(wanted, _MOST_PROBED_NUMBERS // max(n_columns, _NARROWEST_PROBE))


def _first_efforts(chains: Chains) -> Floats:
    return chains.plan.first_shares * [move.cost for move in chains.plan.moves]


def restrain_costly_moves(chains: Chains, proposals: Proposals) -> None:
    """Until the mix is tuned, keep moves whose cost grows with the groups from taking all work."""
    costs = np.maximum(proposals.work / proposals.counts.clip(min=1), _USUAL_COST)
    shares = np.minimum(chains.shares, _first_efforts(chains) * _USUAL_COST / costs)
    chains.shares = shares / shares.sum()


def tune_moves(
    chains: Chains, theta: Floats, draws: Floats, sweeps_apart: int = 1, time: float = 1.0
) -> None:
    """Set the mix of moves that should give the most effective draws for the work.

    Treat the statistics as a diffusion with covariance C, whose squared jumps per unit of work are
    J. The variance of their mean is then proportional to C J^-1 C, and J is linear in the mix. So
    this is an optimal design problem, which the multiplicative algorithm solves.
    """
    flat = draws.reshape(-1, draws.shape[-1])[:, : len(theta)]
    scale = flat.std(axis=0)
    varying = scale > _ROUNDING * np.abs(flat).max(axis=0, initial=0.0)
    if not varying.any():
        return
    chains.learn_sizes()
    rounds = -(-_PROBED_STATES // len(chains))
    n_moves = len(chains.shares)
    size = probe_size(_PROPOSALS_PER_MOVE * n_moves, len(theta)) // rounds
    even = (chains.plan.first_shares + 1 / n_moves) / 2
    jumps = np.zeros((n_moves, varying.sum(), varying.sum()))
    work, counts = np.zeros((2, n_moves))
    for remaining in reversed(range(rounds)):
        proposals = chains.probe(theta, size, even)
        jumps += _squared_jumps(proposals, theta, varying, scale)
        work += proposals.work
        counts += proposals.counts
        if remaining and sweeps_apart:
            chains.run(theta, 0, burnin=sweeps_apart)
    tried = counts > 0
    if not jumps.any():
        return
    correlation = np.atleast_2d(np.corrcoef(flat[:, varying].T))
    first = chains.plan.first_shares
    prior = _first_efforts(chains)[tried]
    prior /= prior.sum()
    efforts = _best_efforts(jumps[tried] / work[tried, None, None], correlation, prior)
    seen = shows_sizes(chains.plan.compiled.design, theta, varying)
    reserves = [move.reserved if seen else move.reserved_if_unseen for move in chains.plan.moves]
    slow = [move.reserved_if_slow * (time > _SLOW_TIME) for move in chains.plan.moves]
    kept = _KEPT_SHARE * prior + np.maximum(reserves, slow)[tried]
    efforts = (1 - kept.sum()) * efforts + kept
    shares = first * _KEPT_SHARE  # a move that went untried must not vanish
    shares[tried] = efforts * counts[tried] / work[tried]
    shares[tried] /= shares[tried].sum()
    chains.shares = shares


def shows_sizes(design: Design, theta: Floats, varying: Bools) -> bool:
    """Whether a chain that is stuck at one number of groups, or list of sizes, would be noticed.

    It would if the varying statistics determine that number and no forbidden size bars the way.
    """
    sized = design.size_sums
    if (theta[sized] == -np.inf).any():
        return False
    blocks = design.layout.modelled_blocks
    if all(block.limits.sizes or len(set(group_range(block))) == 1 for block in blocks):
        return True
    sizes = np.flatnonzero(allowed_sizes(design.layout))
    weights = [design.columns[k].size_weights[sizes] for k in np.flatnonzero(sized & varying)]
    basis = np.column_stack([sizes, *weights]).astype(float)  # the sizes' own sum is constant
    basis /= np.abs(basis).max(axis=0).clip(min=1e-300)
    return np.allclose(basis @ np.linalg.lstsq(basis, np.ones(len(sizes)), rcond=None)[0], 1)


def _squared_jumps(proposals: Proposals, theta: Floats, varying: Bools, scale: Floats) -> Floats:
    chances = proposals.chances(theta)
    steps = proposals.changes[:, varying] / scale[varying] * np.sqrt(chances)[:, None]
    by_move = (steps[proposals.moves == move] for move in range(len(proposals.work)))
    return np.array([own.T @ own for own in by_move])


def _best_efforts(jumps: Floats, correlation: Floats, efforts: Floats) -> Floats:
    """The shares of work that minimise the summed squares of the autocorrelation times."""
    identity = np.eye(len(correlation))
    correlation = correlation + _RIDGE * identity
    precision = np.linalg.inv(correlation)
    # The directions that matter: the statistics, and the parameters that are solved from them.
    directions = np.hstack([correlation, identity / np.sqrt(np.diag(precision))])
    floor = _RIDGE * np.trace(jumps.mean(axis=0)) / len(identity) * identity
    for _ in range(_DESIGN_STEPS):
        solved = np.linalg.solve(np.tensordot(efforts, jumps, 1) + floor, directions)
        times = (directions * solved).sum(axis=0)
        gains = np.tensordot(jumps, (solved * times) @ solved.T, 2)
        efforts = efforts * np.sqrt(np.maximum(gains, 0) / gains.max()) + _LEAST_EFFORT
        efforts /= efforts.sum()
    return efforts


class Warmed(NamedTuple):
    sweeps_per_draw: float  # the longest autocorrelation time
    settled: bool
    draws: Floats  # of the last run


def warm_up(
    chains: Chains, theta: Floats, most_work: float, *, tune: bool = True, monitors: bool = True
) -> Warmed:
    """Run for twice as long each time, until a run is long beside its autocorrelation time."""
    sweeps, spent = _FIRST_SWEEPS, 0.0
    chains.run(theta, 0, burnin=_FIRST_BURNIN)
    while True:
        thin = max(sweeps // _MOST_KEPT_DRAWS, 1)
        draws = chains.run(theta, sweeps // thin, thin=thin, monitors=monitors).statistics
        time = thin * float(autocorrelation_time(draws).max())
        spent += sweeps * len(chains) * chains.work_per_sweep
        if tune and sweeps in _TUNED_AT:
            tune_moves(
                chains, theta, draws[:, draws.shape[1] // 2 :], int(min(time, _PROBES_APART)), time
            )
        settled = sweeps >= max(_SETTLED_LENGTH * time, _LEAST_IN_ALL / len(chains), _LEAST_EACH)
        if settled or spent > most_work:
            return Warmed(time, settled, draws)
        sweeps *= 2


def burn_in(chains: Chains, theta: Floats, sweeps: int) -> None:
    """Run for a set number of sweeps, with the mix tuned halfway if there are enough."""
    if sweeps < _LEAST_FOR_TUNING:
        chains.run(theta, 0, burnin=sweeps)
        return
    thin = max(sweeps // _MOST_KEPT_DRAWS, 1)
    count = sweeps // 2 // thin
    draws = chains.run(theta, count, burnin=sweeps // 4, thin=thin).statistics
    tune_moves(chains, theta, draws, 0)
    chains.run(theta, 0, burnin=sweeps - sweeps // 4 - count * thin)

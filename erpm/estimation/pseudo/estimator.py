"""Fits a model by pseudo-likelihood, and says what stands in the way if it cannot."""

import math
import time
from dataclasses import replace

import numpy as np

from erpm.engine.compiled import CompiledModel
from erpm.errors import ERPMError
from erpm.estimation.boundary_messages import listed
from erpm.estimation.cone import null_space
from erpm.estimation.existence import check_finite
from erpm.estimation.fit import Fit, Request, blank_fit, invert, spread_over
from erpm.estimation.identification import check_identification
from erpm.estimation.pseudo.conditioning import condition_on_sizes
from erpm.estimation.pseudo.logistic import Logistic
from erpm.estimation.pseudo.moves import Moves, list_moves
from erpm.estimation.pseudo.uncertainty import Uncertainty, uncertainty
from erpm.runtime.arrays import Bools, Floats
from erpm.runtime.progress import Progress
from erpm.runtime.threads import OutOfTimeError

_FEW_GROUPS = 4  # with fewer, intervals no longer have their stated coverage
_NOISY = 0.5  # a Monte Carlo error of this many standard errors is a quarter of the variance
_INVOLVED = 0.05  # of the largest weight in a direction, for a term to be named
_MOST_ROWS_TO_PROVE = 20_000  # above this, the search for a proof can take longer than the fit


def fit_pseudo(compiled: CompiledModel, request: Request, progress: Progress) -> Fit:
    """Maximise the pseudo-likelihood. A size term that it conditions on is NaN, and not free."""
    deadline = time.monotonic() + (request.max_time or math.inf)
    if not request.free.any():
        return replace(blank_fit(request, request.theta), converged=True)
    try:
        return _fit(compiled, request, deadline, progress)
    except OutOfTimeError:
        return _failed(
            request,
            request.theta,
            f"max_time={request.max_time:g} seconds ran out. Allow more, or raise tol.",
        )


def _failed(request: Request, params: Floats, reason: str) -> Fit:
    return replace(blank_fit(request, params), notes=(f"The fit did not converge: {reason}",))


def _fit(compiled: CompiledModel, request: Request, deadline: float, progress: Progress) -> Fit:
    names = np.array(compiled.design.names)
    moves = list_moves(compiled, request, deadline, progress)
    for name in names[~np.isfinite(moves.changes).all(axis=0)]:
        raise ERPMError(f"{name} is too large to compute for these groups. Drop or rescale it.")
    moves, request = _condition(compiled, request, moves)
    free = request.free
    if not free.any():
        reason = (
            "single moves say nothing about any of its terms. Use method='auto', which compares "
            "the data with all allowed partitions."
        )
        return _failed(request, request.theta, reason)
    held = np.where(~free & np.isfinite(request.theta), request.theta, 0.0)
    logistic = Logistic(moves.changes.compress(free, axis=1), moves.changes @ held, moves.weights)
    moves = replace(moves, changes=logistic.changes)  # which frees the other columns' memory

    products = logistic.changes.T @ logistic.changes
    if np.isnan(invert(products)).any():
        _raise_if_provable(compiled, request)
        return _failed(request, request.theta, _undetermined(names[free], products))
    progress.show(0.7, "maximising")
    maximum = logistic.maximize(deadline)
    path = np.tile(request.theta, (len(maximum.path), 1))
    path[:, free] = maximum.path
    if maximum.rising is not None:
        _raise_if_provable(compiled, request)
        direction = maximum.rising * np.sqrt(np.diag(products))
        return replace(_failed(request, path[-1], _separated(names[free], direction)), path=path)
    progress.show(0.85, "standard errors")
    errors = uncertainty(moves, logistic, maximum.theta, deadline)
    return replace(
        blank_fit(request, path[-1]),
        cov_params=spread_over(errors.covariance, free),
        mcse=spread_over(errors.mcse, free),
        path=path,
        converged=True,
        notes=_doubts(names[free], errors, request.tol),
    )


def _condition(compiled: CompiledModel, request: Request, moves: Moves) -> tuple[Moves, Request]:
    """Take the size terms that the moves cannot determine out of the request, with their moves."""
    design = compiled.design
    sizes = request.free & [column.depends_on_sizes_alone for column in design.columns]
    if not sizes.any():
        return moves, request
    conditioned: Bools = np.zeros_like(sizes)
    conditioned[sizes], keep = condition_on_sizes(moves.changes[:, sizes])
    fixed_sizes = all(block.limits.sizes for block in design.layout.modelled_blocks)
    if conditioned.any() and (fixed_sizes or design.layout.n_modelled <= _MOST_ROWS_TO_PROVE):
        # A term that no method could estimate is a mistake in the formula.
        check_identification(compiled, sizes, np.where(request.free, 0.0, request.theta))
    theta = np.where(conditioned, np.nan, request.theta)
    return moves.where(keep), replace(request, free=request.free & ~conditioned, theta=theta)


def _raise_if_provable(compiled: CompiledModel, request: Request) -> None:
    """Raise the usual error if maximum likelihood would have the same trouble."""
    if compiled.design.layout.n_modelled <= _MOST_ROWS_TO_PROVE:
        held = np.where(request.free | np.isnan(request.theta), 0.0, request.theta)
        check_identification(compiled, request.free, held)
        check_finite(compiled, request.free, held)


def _undetermined(names: np.ndarray, products: Floats) -> str:
    scale = np.sqrt(np.diag(products))
    scale[scale == 0] = 1.0
    involved = (np.abs(null_space(products / np.outer(scale, scale))) > _INVOLVED).any(axis=0)
    terms = listed(names[involved].tolist())
    trouble = f"changes {terms}" if involved.sum() == 1 else f"tells {terms} apart"
    return f"no single move from the data {trouble}. Drop a term, or use method='auto'."


def _separated(names: np.ndarray, direction: Floats) -> str:
    involved = np.abs(direction) > _INVOLVED * np.abs(direction).max()
    ways = [
        f"{name} towards {'+' if weight > 0 else '-'}inf"
        for name, weight in zip(names[involved], direction[involved], strict=True)
    ]
    return (
        f"the pseudo-likelihood keeps rising with {' together with '.join(ways)}, since no single "
        "move leads beyond the data in that direction. Use method='auto', whose estimate may still "
        "be finite; or drop a term, merge rare levels, or hold a value with fixed=."
    )


def _doubts(names: np.ndarray, errors: Uncertainty, tol: float) -> tuple[str, ...]:
    bse, notes = np.sqrt(np.diag(errors.covariance)), []
    if (unknown := np.isnan(bse)).any():
        notes.append(
            f"There is no standard error for {listed(names[unknown].tolist())}, because all the "
            "moves that give the estimate involve one and the same group. Use method='auto'."
        )
    if (few := ~unknown & (errors.effective_groups < _FEW_GROUPS)).any():
        notes.append(
            f"The standard errors of {listed(names[few].tolist())} rest on fewer than "
            f"{_FEW_GROUPS} groups of equal weight, so they are rough. Prefer method='auto' if it "
            "converges."
        )
    if (noisy := errors.mcse > _NOISY * bse).any():
        notes.append(
            f"Sampling the moves adds much to the standard errors of "
            f"{listed(names[noisy].tolist())}. A run with tol={tol / 3:.1g} may narrow them."
        )
    return tuple(notes)

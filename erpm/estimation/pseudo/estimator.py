"""Fits a model by pseudo-likelihood, and says what stands in the way if it cannot."""

from dataclasses import replace

import numpy as np

from erpm.data.wording import listed
from erpm.engine.compiled import CompiledModel
from erpm.errors import ERPMError
from erpm.estimation import advice
from erpm.estimation.advice import INVOLVED, towards_infinity
from erpm.estimation.cone import null_space
from erpm.estimation.existence.identification import check_identification
from erpm.estimation.fit import Fit, Request, blank_fit, invert, spread_over
from erpm.estimation.preflight import check_estimable
from erpm.estimation.pseudo.conditioning import condition_on_sizes
from erpm.estimation.pseudo.logistic import Logistic
from erpm.estimation.pseudo.moves import Moves, has_room_for_more, list_moves
from erpm.estimation.pseudo.uncertainty import (
    Scores,
    Uncertainty,
    cluster_pulls,
    sampling_errors,
    uncertainty,
)
from erpm.estimation.robust.sandwich import with_sandwich
from erpm.runtime.arrays import Bools, Floats
from erpm.runtime.progress import Progress
from erpm.terms.design import Design

_FEW_GROUPS = 4  # with fewer, intervals no longer have their stated coverage
_NOISY = 0.5  # a Monte Carlo error of this many standard errors is a quarter of the variance


def _failed(request: Request, params: Floats, reason: str) -> Fit:
    return advice.failed(blank_fit(request, params), reason)


def fit_pseudo(compiled: CompiledModel, request: Request, progress: Progress) -> Fit:
    """Maximise the pseudo-likelihood. A size term that it conditions on is NaN, and not free."""
    if not request.free.any():
        return replace(blank_fit(request, request.theta), converged=True)
    names, by_likelihood = np.array(compiled.design.names), advice.call(compiled.design, request)
    moves = list_moves(compiled, request, progress)
    for name in names[~np.isfinite(moves.changes).all(axis=0)]:
        raise ERPMError(f"{name} is too large to compute for these groups. Drop or rescale it.")
    moves, request = _condition(compiled, request, moves)
    free = request.free
    if not free.any():
        reason = (
            f"single moves say nothing about any of its terms. Use {by_likelihood}, which compares "
            "the data with all allowed partitions."
        )
        return _failed(request, request.theta, reason)
    held = np.where(~free & np.isfinite(request.theta), request.theta, 0.0)
    logistic = Logistic(moves.changes.compress(free, axis=1), moves.changes @ held, moves.weights)
    moves = replace(moves, changes=logistic.changes)  # which frees the other columns' memory

    products = logistic.changes.T @ logistic.changes
    if np.isnan(invert(products)).any():
        _raise_if_provable(compiled, request)
        return _failed(request, request.theta, _undetermined(names[free], products, by_likelihood))
    progress.show(0.7, "maximising")
    maximum = logistic.maximize(request.deadline)
    path = np.tile(request.theta, (len(maximum.path), 1))
    path[:, free] = maximum.path
    if maximum.rising is not None:
        _raise_if_provable(compiled, request)
        direction = maximum.rising * np.sqrt(np.diag(products))
        reason = _separated(names[free], direction, by_likelihood)
        return replace(_failed(request, path[-1], reason), path=path)
    progress.show(0.85, "standard errors")
    scores = Scores(logistic, maximum.theta)
    mcse = spread_over(sampling_errors(moves, scores), free)
    fit = replace(blank_fit(request, path[-1]), mcse=mcse, path=path, converged=True)
    fit = _with_errors(fit, compiled.design, request, moves, scores)
    if (noisy := mcse > _NOISY * np.sqrt(np.diag(fit.cov_params))).any():
        remark = (
            "Only a sample of the moves was used, which widens the standard errors of "
            f"{listed(names[noisy].tolist())}."
        )
        if has_room_for_more(compiled, request.tol):
            remark += f" They may narrow with tol={request.tol / 3:.1g}."
        return replace(fit, remarks=(remark,))
    return fit


def _with_errors(fit: Fit, design: Design, request: Request, moves: Moves, scores: Scores) -> Fit:
    if request.clusters is None:
        errors = uncertainty(moves, scores, request.deadline)
        notes = _doubts(np.array(design.names)[fit.free], errors)
        return replace(fit, cov_params=spread_over(errors.covariance, fit.free), notes=notes)
    of_blocks = np.zeros(len(design.layout.blocks), dtype=int)
    of_blocks[[block.modelled for block in design.layout.blocks]] = request.clusters.codes
    pulls = cluster_pulls(moves, scores, of_blocks[design.layout.row_blocks])
    return with_sandwich(fit, design.names, request.clusters, *pulls)


def _condition(compiled: CompiledModel, request: Request, moves: Moves) -> tuple[Moves, Request]:
    """Take the size terms that the moves cannot determine out of the request, with their moves."""
    design = compiled.design
    sizes = request.free & [column.depends_on_sizes_alone for column in design.columns]
    if not sizes.any():
        return moves, request
    conditioned: Bools = np.zeros_like(sizes)
    conditioned[sizes], keep = condition_on_sizes(moves.changes[:, sizes])
    if conditioned.any():  # a term that no method could estimate is a mistake in the formula
        held = np.where(request.free, 0.0, request.theta)
        check_identification(compiled, sizes, held, deadline=request.deadline)
    theta = np.where(conditioned, np.nan, request.theta)
    return moves.where(keep), replace(request, free=request.free & ~conditioned, theta=theta)


def _raise_if_provable(compiled: CompiledModel, request: Request) -> None:
    """Raise the usual error if maximum likelihood would have the same trouble."""
    theta = np.where(np.isnan(request.theta), 0.0, request.theta)
    check_estimable(compiled, replace(request, theta=theta))


def _undetermined(names: np.ndarray, products: Floats, by_likelihood: str) -> str:
    scale = np.sqrt(np.diag(products))
    scale[scale == 0] = 1.0
    involved = (np.abs(null_space(products / np.outer(scale, scale))) > INVOLVED).any(axis=0)
    terms = listed(names[involved].tolist())
    trouble = f"changes {terms}" if involved.sum() == 1 else f"tells {terms} apart"
    return f"no single move from the data {trouble}. Drop a term, or use {by_likelihood}."


def _separated(names: np.ndarray, direction: Floats, by_likelihood: str) -> str:
    ways = towards_infinity(names, direction)
    return (
        f"the pseudo-likelihood keeps rising with {ways}, since no single "
        f"move leads beyond the data in that direction. Use {by_likelihood}, whose estimate may "
        "still be finite; or drop a term, merge rare levels, or hold a value with fixed=."
    )


def _doubts(names: np.ndarray, errors: Uncertainty) -> tuple[str, ...]:
    bse, notes = np.sqrt(np.diag(errors.covariance)), []
    if (unknown := np.isnan(bse)).any():
        notes.append(
            f"There is no standard error for {listed(names[unknown].tolist())}, because all the "
            "moves that give the estimate involve one and the same group. Use maximum likelihood."
        )
    if (few := ~unknown & (errors.effective_groups < _FEW_GROUPS)).any():
        notes.append(
            f"The standard errors of {listed(names[few].tolist())} rest on fewer than "
            f"{_FEW_GROUPS} groups of equal weight, so they are rough. Prefer maximum "
            "likelihood if it converges."
        )
    return tuple(notes)

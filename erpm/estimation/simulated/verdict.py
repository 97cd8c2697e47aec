"""Puts the end of a Monte Carlo fit into words."""

from dataclasses import replace

import numpy as np

from erpm.data.wording import listed
from erpm.estimation import advice
from erpm.estimation.fit import Fit
from erpm.estimation.simulated.newton import AGREED_RHAT
from erpm.estimation.simulated.search import Ending, Search
from erpm.estimation.simulated.tapering import Outcome
from erpm.estimation.support import is_surely_connected

_NOTED_WIDENING = 0.03  # of a standard error by an automatic taper; about its Monte Carlo error


def judge(fit: Fit, search: Search, outcome: Outcome, *, is_unstable: bool) -> Fit:
    """Add the verdict, with its cause and its remedy."""
    design, request, ending = search.compiled.design, search.request, outcome.ending
    if ending is Ending.CONVERGED:
        return _accept(fit, search, outcome)
    # Figures from chains that disagree, or from a taper that was only a means, describe nothing.
    is_borrowed = search.chains.taper is not None and fit.taper is None
    has_errors = ending in (Ending.OUT_OF_TIME, Ending.TOO_SLOW) and not is_borrowed
    if not (has_errors and (fit.rhat[fit.free] < AGREED_RHAT).all()):
        fit = advice.without_errors(fit)
    if ending is Ending.OUT_OF_TIME:
        return advice.out_of_time(fit, request)
    is_stuck = ending in (Ending.CUT_OFF, Ending.DIVERGING, Ending.DIVIDED)
    if is_stuck and not is_surely_connected(search.compiled, fit.params):
        return advice.cut_off(fit, design, request)
    if ending is Ending.DIVERGING:
        return advice.failed(fit, _suspicion(search))
    if ending is Ending.TOO_SLOW and not is_unstable:
        return advice.too_slow(fit, design, request)
    return advice.degenerate(fit, design, request, _evidence(search, outcome))


def _evidence(search: Search, outcome: Outcome) -> str:
    if outcome.mode is not None:
        return advice.distant_evidence(outcome.mode.origin)
    if outcome.ending is Ending.SPLIT and search.split_name is not None:
        return advice.split_evidence(search.split_name)
    if outcome.ending is Ending.DIVIDED:
        return "Its chains settle on very different partitions."
    return "Its chains drift away from the data, towards partitions that are unlike them."


def _accept(fit: Fit, search: Search, outcome: Outcome) -> Fit:
    assert search.solution is not None
    notes, remarks = [], []
    if search.solution.relative_error > fit.tol:
        longer = advice.call(search.compiled.design, search.request, max_time=advice.LONG_TIME)
        # Rounded up, so that it never reads as the tol that it missed.
        reached = np.ceil(search.solution.relative_error * 1000) / 1000
        remarks.append(
            "The usual amount of work brought the Monte Carlo error to "
            f"{reached:g} standard errors. "
            f"For {fit.tol:g}, use {longer}."
        )
    shares = search.taper_curvature / np.diag(search.solution.cov_params)
    if fit.taper is not None and fit.taper.is_automatic and outcome.mode is not None:
        notes.append(_light_taper_note(search, outcome.mode.origin, float(shares.max())))
    elif fit.taper is not None and fit.taper.is_heavy:
        remark = "The estimates and their standard errors depend somewhat on the taper's scales"
        if search.request.taper_scales is None:
            remark += ", which another seed may change. To keep them, pass taper=results.taper"
        remarks.append(f"{remark}.")
    return replace(fit, converged=True, notes=tuple(notes), remarks=tuple(remarks))


def _light_taper_note(search: Search, origin: str, share: float) -> str:
    assert search.chains.taper is not None
    names = np.array(search.compiled.design.names)[np.isfinite(search.chains.taper.scales)]
    widening = max(1 - share, 1e-3) ** -0.5 - 1
    effect = "It leaves the estimates and their standard errors as they were."
    if widening > _NOTED_WIDENING:
        effect = f"It leaves the estimates, and widens standard errors by up to {widening:.0%}."
    return (
        f"The model has a distant mode. {advice.distant_evidence(origin)} A light taper on "
        f"{listed(names.tolist())} cuts that mode off. {effect} The log-likelihood and simulations "
        "are those of the tapered model."
    )


def _suspicion(search: Search) -> str:
    assert search.suspect is not None
    names = np.array(search.compiled.design.names)[search.free]
    moves = advice.towards_infinity(names, search.suspect)
    return (
        f"the estimate may be infinite, with {moves}, since no simulated "
        "partition went beyond the observed one in that direction. Drop a term, merge rare levels, "
        "hold a value with fixed=, or pass prior='jeffreys'."
    )

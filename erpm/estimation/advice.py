"""Says why a fit failed, and gives calls that can be pasted and that suit the model."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from erpm.data.wording import listed
from erpm.estimation.fit import DEFAULT_TOL, Fit, Request
from erpm.runtime.arrays import Bools, Floats
from erpm.terms.design import Column, Design
from erpm.terms.kernels import Pairs

_SATURATING = ("same", "similar", "tie", "shared", "inertia", "history")  # they take lam=
_SNOWBALL_SIZE = 6  # in smaller groups, diminishing returns change little
LONG_TIME = 600  # seconds
INVOLVED = 0.05  # of the largest weight in a direction, for a term to be named


def call(design: Design, request: Request, model: str = "model", **changes: Any) -> str:
    """The user's call of fit, with what defines the estimate kept and some options changed."""
    held = [
        f"{name!r}: " + ("float('-inf')" if value == -np.inf else repr(float(value)))
        for name, value, free in zip(design.names, request.theta, request.free, strict=True)
        if not free and f"- {name}" not in model
    ]
    options: dict[str, Any] = {}
    if request.taper_scales is not None:
        scales = zip(design.names, request.taper_scales.tolist(), strict=True)
        options["taper"] = {name: scale for name, scale in scales if scale < np.inf}
    elif request.taper is True:
        options["taper"] = True
    if request.clusters is not None:
        options |= {"cov_type": "cluster", "cluster": request.clusters.name}
    given = [f"{key}={value!r}" for key, value in (options | changes).items() if value is not None]
    if request.prior is not None and changes.get("method") != "pseudo":
        names = np.array(design.names)[request.free].tolist()
        given.append(f"prior={request.prior.as_code(names)}")
    if held:
        given.append("fixed={" + ", ".join(held) + "}")
    return f"{model}.fit({', '.join(given)})"


def towards_infinity(names: np.ndarray, direction: Floats) -> str:
    """A direction in words, such as "ngroups towards -inf together with sqsizes towards +inf"."""
    involved = np.abs(direction) > INVOLVED * np.abs(direction).max()
    return " together with ".join(
        f"{name} towards {'+' if weight > 0 else '-'}inf"
        for name, weight in zip(names[involved], direction[involved], strict=True)
    )


def without_errors(fit: Fit) -> Fit:
    return replace(fit, cov_params=fit.cov_params * np.nan, mcse=fit.mcse * np.nan)


def failed(fit: Fit, reason: str) -> Fit:
    return replace(fit, converged=False, notes=(f"The fit did not converge: {reason}",))


def out_of_time(fit: Fit, request: Request) -> Fit:
    return failed(fit, f"max_time={request.max_time:g} seconds ran out. Allow more, or raise tol.")


def undetermined(fit: Fit, design: Design, request: Request, among_free: Bools) -> Fit:
    """For a search that found no clear maximum in some parameters, or else in all together."""
    names = np.array(design.names)[request.free][among_free if among_free.any() else ...].tolist()
    remedy = "Give it a narrower prior, or drop it."
    if request.prior is None:
        remedy = f"A prior keeps every estimate finite: {call(design, request, prior='jeffreys')}."
    return failed(
        without_errors(fit),
        f"the data do not determine {listed(names)}, whose estimate may be infinite. {remedy}",
    )


def failed_start(fit: Fit, start: Fit, design: Design, request: Request) -> Fit:
    """For a fit that could not begin, as the plain fit from which it starts did not converge."""
    if time.monotonic() > request.deadline:
        return out_of_time(fit, request)
    if start.degenerate:
        return degenerate(fit, design, request, "Its chains do not stay near the data.")
    remedy = _other_models(design, request, fit.params)
    reason = "its starting values could not be found, as the chains mix too slowly or an estimate"
    return failed(fit, f"{reason} is infinite. Try fewer terms. {remedy}".rstrip())


def near_the_data(fit: Fit) -> Fit:
    """For a fit that can take no taper, although its start needed a light one."""
    note = (
        "The model has a distant mode, which its chains did not visit. The estimates describe the "
        "model near the data, and there is no log-likelihood. Setting max_size, or giving pair "
        "terms diminishing returns with lam=3, may remove that mode."
    )
    return replace(fit, degenerate=True, notes=(note,))


def distant_evidence(origin: str) -> str:
    return (
        f"A chain started from {origin} stays far from the others, in partitions that hold much "
        "of the probability."
    )


def split_evidence(name: str) -> str:
    return (
        f"It matches the observed {name} only on average, over extreme partitions that are unlike "
        "the observed one."
    )


def degenerate(fit: Fit, design: Design, request: Request, evidence: str) -> Fit:
    remedies = f"{_other_estimator(design, request)} {_other_models(design, request, fit.params)}"
    reason = f"the model is degenerate. {evidence} {remedies}"
    return replace(failed(fit, reason.rstrip()), degenerate=True)


def too_slow(fit: Fit, design: Design, request: Request) -> Fit:
    has_errors = np.isfinite(fit.mcse[fit.free]).all()
    if has_errors and request.tol < DEFAULT_TOL:
        return failed(
            fit,
            f"the usual amount of work did not reach tol={request.tol:g}. Raise tol, or allow "
            f"more with {call(design, request, tol=request.tol, max_time=LONG_TIME)}.",
        )
    remedies = f"{_other_estimator(design, request)} {_other_models(design, request, fit.params)}"
    longer = f"To let the chains run on as they are: {call(design, request, max_time=LONG_TIME)}."
    return failed(fit, f"the chains mix too slowly on this model. {remedies.strip()} {longer}")


def cut_off(fit: Fit, design: Design, request: Request) -> Fit:
    names = [name for name, v in zip(design.names, fit.params, strict=True) if v == -np.inf]
    return failed(
        fit,
        f"with {listed(names)} at -inf, the chains may not reach every allowed partition, as "
        "chains from other starts could not be shown to meet them. The pseudo-likelihood needs no "
        f"chains: {call(design, request, taper=None, method='pseudo')}. Or hold that parameter at "
        "a finite value such as -5, which makes such groups rare without closing any route.",
    )


def _other_estimator(design: Design, request: Request) -> str:
    if design.layout.unknown is not None or any(column.random for column in design.columns):
        return "Try a lower max_size."
    if request.taper is True and request.taper_scales is None:
        return f"No taper mends that. Use {call(design, request, taper=None, method='pseudo')}."
    return (
        f"Use {call(design, request, taper=True)}, which keeps the model near the data"
        f"{' with scales of its own choice' if request.taper_scales is not None else ''}."
    )


def _with_lam(term: str) -> str:
    return f"{term[:-1]}, lam=3)" if term.endswith(")") else f"{term}(lam=3)"


def _grows_fast(column: Column, largest: int) -> bool:
    """Whether a size term grows faster than the size, and so snowballs whatever the pairs do."""
    half = max(largest // 2, 1)
    return bool(column.size_weights[largest] / largest > column.size_weights[half] / half > 0)


def _can_snowball(column: Column, value: float, largest: int) -> bool:
    weights = column.size_weights
    is_plain = isinstance(column.kernel, Pairs) and weights[largest] >= weights[2] > 0
    takes_lam = column.term.split("(")[0] in _SATURATING and column.is_non_negative
    return is_plain and takes_lam and value > 0 and column.name == column.term


def _other_models(design: Design, request: Request, theta: Floats) -> str:
    """Changes to the formula or the limits that are still open."""
    blocks = design.layout.modelled_blocks
    largest = max(block.limits.max_size for block in blocks)
    estimated = [x for x in zip(design.columns, theta, request.free, strict=True) if x[2]]

    def refit(change: str, options: str = "") -> str:
        return call(design, request, f"model.update({'. ~ .' + change!r}{options})", taper=None)

    offers = []
    pairs = [c.term for c, v, _ in estimated if largest > 2 and _can_snowball(c, v, largest)]
    grows = any(c.is_size_sum and v > 0 and _grows_fast(c, largest) for c, v, _ in estimated)
    if pairs and largest >= _SNOWBALL_SIZE and not grows:
        change = "".join(f" - {term} + {_with_lam(term)}" for term in pairs)
        offers.append(f"give pairs diminishing returns, with {refit(change)}")
    sizes = dict.fromkeys(c.term for c in design.columns if c.depends_on_sizes_alone)
    has_others = any(not column.depends_on_sizes_alone for column, _, _ in estimated)
    if (
        has_others
        and design.layout.unknown is None
        and any(block.limits.sizes is None for block in blocks)
    ):
        change = "".join(f" - {term}" for term in sizes)
        offers.append(f"take the sizes as given, with {refit(change, ', fix_sizes=True')}")
    elif "sqsizes" in sizes and not any(term.startswith("gwsize") for term in sizes):
        offers.append(f"use a size term that cannot snowball, with {refit(' - sqsizes + gwsize')}")
    return f"Or change the model: {'; or '.join(offers)}." if offers else ""

"""Log-likelihoods of several fits, made so that their differences are precise."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from erpm.estimation.loglike import loglike_difference
from erpm.fitted import FittedModel
from erpm.report.comparable import in_same_order
from erpm.runtime.montecarlo import Estimate
from erpm.runtime.seeds import Seed

GOOD_AIC_ERROR = 0.2  # of a difference
_PRECISE = 0.06  # log-likelihoods with no larger errors are simply subtracted


def has_comparable_likelihood(fitted: FittedModel) -> bool:
    is_unsound = fitted.fit.degenerate and fitted.fit.method != "exact"
    return fitted.has_likelihood and not (is_unsound or fitted.is_heavily_tapered)


def _subtracted(one: Estimate, other: Estimate) -> Estimate:
    return Estimate(one - other, math.hypot(one.mcse, other.mcse))


def gain(before: FittedModel, after: FittedModel, seed: Seed = None) -> Estimate:
    """How much higher one log-likelihood is. The fits have the same rows and forbid the same."""
    is_plain = before.is_plain_likelihood and after.is_plain_likelihood
    if before.fit.method == after.fit.method == "exact" or not is_plain:
        return _subtracted(after.loglike, before.loglike)
    effort = replace(after.effort(seed), exact=False)
    return loglike_difference(
        after.compiled, after.fit.params, before.compiled, before.fit.params, effort
    )


def chained(fits: Sequence[FittedModel], gains: Sequence[Estimate]) -> list[Estimate]:
    """Log-likelihoods that differ by the gains. The first exact one, or the first, sets them."""
    anchor = next((k for k, one in enumerate(fits) if one.fit.method == "exact"), 0)
    level, found = fits[anchor].loglike, []
    for k, fitted in enumerate(fits):
        steps = gains[min(k, anchor) : max(k, anchor)]
        value = level + (sum(steps) if k > anchor else -sum(steps))
        own = Estimate(value, math.hypot(level.mcse, *(step.mcse for step in steps)))
        found.append(fitted.loglike if fitted.fit.method == "exact" else own)
    return found


def _can_bridge(one: FittedModel, other: FittedModel) -> bool:
    banned = ({k for k, value in f.fixed.items() if value == -math.inf} for f in (one, other))
    is_plain = one.is_plain_likelihood and other.is_plain_likelihood
    return is_plain and in_same_order(one.model, other.model) and next(banned) == next(banned)


def aligned_loglikes(fits: Sequence[FittedModel]) -> tuple[list[Estimate], float] | None:
    """For converged fits to one data set, with the largest error of a difference in AIC.

    None if their own log-likelihoods are precise enough.
    """
    own = [fitted.loglike_for_table() for fitted in fits]
    if len(fits) < 2 or all(one is not None and one.mcse <= _PRECISE for one in own):
        return None
    order = sorted(range(len(fits)), key=lambda k: fits[k].df_model)
    ranked = [fits[k] for k in order]
    gains = []
    for before, after in pairwise(ranked):
        bridged = gain(before, after) if _can_bridge(before, after) else None
        ends = after.loglike_for_table(), before.loglike_for_table()
        if bridged is None:
            bridged = _subtracted(after.loglike, before.loglike)
        elif ends[0] is not None and ends[1] is not None:
            bridged = min(bridged, _subtracted(ends[0], ends[1]), key=lambda one: one.mcse)
        gains.append(bridged)
    found = dict(zip(order, chained(ranked, gains), strict=True))
    return [found[k] for k in range(len(fits))], 2 * math.hypot(*(one.mcse for one in gains))

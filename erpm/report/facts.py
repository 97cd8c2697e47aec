"""What every table says about a fit and its data."""

import math
from collections.abc import Sequence
from typing import Literal, TypeVar

import numpy as np

from erpm.data.wording import counted, listed
from erpm.errors import ERPMError
from erpm.fitted import FittedModel, Model
from erpm.report.numbers import format_fixed, format_number, format_on_scale
from erpm.runtime.arrays import Floats
from erpm.runtime.montecarlo import Estimate

# What a side-by-side table says of a fit for which `estimation_facts` has no such row.
USUAL_FACTS = {
    "Figures": "coefficients",
    "Estimator": "ML",
    "Prior": "none",
    "Taper": "none",
    "Standard errors": "model-based",
}
HEAVY_TAPER = (
    "The taper raises the log-likelihood, so that neither it nor AIC can be compared with those of "
    "another fit. Test terms with results.wald_test_terms() instead."
)

_MOST_LISTED = 12  # waves or blocks: of more, the first and the last few are shown

T = TypeVar("T")


def shortened(entries: Sequence[T]) -> list[T | None]:
    """Return a list, with None in place of its middle if it is long."""
    if len(entries) <= _MOST_LISTED:
        return list(entries)
    return [*entries[: _MOST_LISTED // 2], None, *entries[-_MOST_LISTED // 2 :]]


def wave_order_notes(model: Model) -> list[str]:
    names = {block.step: block.wave_name for block in model.design.layout.blocks}
    in_order = [name or "..." for name in shortened([names[step] for step in sorted(names)])]
    return [f"The waves were taken in the order {', '.join(in_order)}."] if len(names) > 1 else []


def data_counts(fitted: FittedModel) -> dict[str, int]:
    return row_counts(fitted.model) | {"Groups": fitted.ngroups}


def row_counts(model: Model) -> dict[str, int]:
    """The modelled actors; where there are several, also blocks, waves and rows."""
    layout = model.design.layout
    blocks = layout.modelled_blocks
    series: dict[int, list[np.ndarray]] = {}
    for block in blocks:
        series.setdefault(block.series, []).append(layout.actors[block.rows])
    counts = {"Actors": sum(len(np.unique(np.concatenate(rows))) for rows in series.values())}
    if blocks[0].wave_name is not None:
        counts["Observations"] = layout.n_modelled
        counts["Waves"] = len({block.wave_name for block in blocks})
        nobody_recurs = counts["Waves"] > 1 and counts["Actors"] == counts["Observations"]
        if nobody_recurs and model.specification.options["actor"] is None:
            del counts["Actors"]  # without ids, each row would pass for another actor
    if blocks[0].by_name is not None:
        counts["Blocks"] = len(series)
    return counts


def sd_facts(names: Sequence[str], sds: Floats, errors: Floats) -> dict[str, str]:
    """The SDs of random coefficients. A table's other brackets may hold z or p, so these say SE."""
    facts = {}
    for name, sd, error in zip(names, sds, errors, strict=True):
        value, bracket = (format_on_scale(figure, error) for figure in (sd, error))
        facts[f"SD of {name}"] = f"{value} (SE {bracket})" if error > 0 else format_number(sd)
    return facts


def estimation_facts(fitted: FittedModel) -> dict[str, str]:
    """How the fit differs from plain maximum likelihood. Each key is a row of every table."""
    facts: dict[str, str] = {}
    if fitted.fit.method == "pseudo":
        facts |= {"Estimator": "pseudo", "Standard errors": "jackknife"}
    if (prior := fitted.fit.prior) is not None:
        names = np.array(fitted.design.names)[fitted.fit.free].tolist()
        facts |= {"Estimator": "posterior mode", "Prior": prior.describe(names)}
    if (random := fitted.fit.random) is not None:
        facts["Estimator"] = "marginal ML"
        facts |= sd_facts(fitted.random_names, random.sd, random.sd_errors)
    if (taper := fitted.fit.taper) is not None:
        facts["Taper"] = "heavy" if taper.is_heavy else "light"
    if (clusters := fitted.fit.clusters) is not None:
        facts |= {
            "Standard errors": f"clustered by {clusters.name}",
            "Clusters": str(clusters.count),
        }
    return facts


def likelihood_row(fitted: FittedModel, loglike: Estimate | None) -> dict[str, float]:
    loglike = Estimate(math.nan, math.nan) if loglike is None else loglike
    figures = float(loglike), loglike.mcse, *fitted.criteria(loglike)
    return dict(zip(("Log-likelihood", "MC error", "AIC", "BIC"), figures, strict=True))


def likelihood_figures(
    fitted: FittedModel, wanted: bool | Literal["auto"] = "auto"
) -> tuple[dict[str, float], list[str]]:
    """The log-likelihood and what follows from it, or else NaN and a note that says why."""
    loglike, notes = None, []
    try:
        if wanted:
            loglike = fitted.loglike if wanted is True else fitted.loglike_for_table()
    except ERPMError as error:
        notes.append(f"The log-likelihood is not available. {error}")
    is_left_out = wanted and loglike is None and fitted.fit.converged and not notes
    if fitted.is_heavily_tapered and (is_left_out or loglike is not None):
        notes.append(HEAVY_TAPER)  # not worth waiting for
    elif is_left_out:
        notes.append(
            "The log-likelihood would take longer than the fit did. To wait for it, use "
            "results.summary(llf=True)."
        )
    return likelihood_row(fitted, loglike), notes


def format_likelihood(value: float) -> str:
    return format_fixed(value, 2) or "n/a"


def _pseudo_notes(fitted: FittedModel) -> list[str]:
    notes = ["Estimated by pseudo-likelihood, which gives no log-likelihood or AIC."]
    if names := np.array(fitted.design.names)[fitted.fit.conditioned].tolist():
        notes.append(
            f"Single moves from the data cannot determine {listed(names)}, so the fit conditions "
            f"on {'their observed values' if len(names) > 1 else 'its observed value'}. The other "
            "estimates remain valid."
        )
    return notes


def cautions(fitted: FittedModel) -> list[str]:
    """The sentences that must go wherever this fit's numbers go."""
    notes = list(fitted.fit.notes)
    if not fitted.fit.converged and not any("did not converge" in note for note in notes):
        notes.insert(0, "The fit did not converge, so its estimates and tests are unreliable.")
    if fitted.fit.taper is not None:
        scales = fitted.labelled(fitted.taper_scales).loc[np.isfinite]
        named = ", ".join(f"{format_number(scale)} for {name}" for name, scale in scales.items())
        notes.append(f"The taper is centred on the observed statistics, with the scales {named}.")
    notes += fitted.fit.remarks
    if fitted.fit.method == "pseudo":
        notes += _pseudo_notes(fitted)
    if fitted.fit.clusters is not None:
        notes += fitted.fit.clusters.doubts
    if fitted.fit.random is not None and fitted.fit.converged:
        notes += [
            f"The SD of {name} is estimated as 0: the blocks differ in it no more than by chance."
            for name, sd in zip(fitted.random_names, fitted.fit.random.sd, strict=True)
            if sd == 0
        ]
    return notes + data_notes(fitted)


def data_notes(fitted: FittedModel) -> list[str]:
    """What was done about missing values."""
    notes, unknown = [], fitted.design.layout.unknown
    if unknown is not None:
        noun = "actor" if fitted.design.layout.blocks[0].wave_name is None else "observation"
        notes.append(
            f"The group is unknown for {counted(int(unknown.sum()), noun)}, and taken as missing "
            "at random. Only reported groups are counted."
        )
    dropped = fitted.design.layout.n_dropped
    if dropped:
        rows = "1 row with missing values was" if dropped == 1 else ""
        rows = rows or f"{dropped} rows with missing values were"
        notes.append(f"{rows} dropped, which changes the sizes of groups.")
    return notes

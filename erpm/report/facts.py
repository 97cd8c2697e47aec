"""What every table says about a fit and its data."""

import math

import numpy as np

from erpm.errors import ERPMError
from erpm.estimation.boundary_messages import listed
from erpm.fitted import FittedModel
from erpm.report.numbers import format_fixed

# What a side-by-side table says of a fit for which `estimation_facts` has no such row.
USUAL_FACTS = {"Estimator": "ML", "Standard errors": "model-based"}


def data_counts(fitted: FittedModel) -> dict[str, int]:
    """The modelled actors and groups; where there are several, also blocks, waves and rows."""
    layout = fitted.design.layout
    blocks = layout.modelled_blocks
    series: dict[int, list[np.ndarray]] = {}
    for block in blocks:
        series.setdefault(block.series, []).append(layout.actors[block.rows])
    counts = {"Actors": sum(len(np.unique(np.concatenate(rows))) for rows in series.values())}
    if blocks[0].wave_name is not None:
        counts["Observations"] = fitted.nobs
        counts["Waves"] = len({block.wave_name for block in blocks})
        nobody_recurs = counts["Waves"] > 1 and counts["Actors"] == counts["Observations"]
        if nobody_recurs and fitted.model.specification.options["actor"] is None:
            del counts["Actors"]  # without ids, each row would pass for another actor
    if blocks[0].by_name is not None:
        counts["Blocks"] = len(series)
    return counts | {"Groups": fitted.ngroups}


def estimation_facts(fitted: FittedModel) -> dict[str, str]:
    """How the fit differs from plain maximum likelihood. Each key is a row of every table."""
    facts = {}
    if fitted.fit.method == "pseudo":
        facts |= {"Estimator": "pseudo", "Standard errors": "jackknife"}
    if (clusters := fitted.fit.clusters) is not None:
        facts |= {
            "Standard errors": f"clustered by {clusters.name}",
            "Clusters": str(clusters.count),
        }
    return facts


def likelihood_figures(fitted: FittedModel) -> tuple[dict[str, float], list[str]]:
    """The log-likelihood and what follows from it, or else NaN and a note that says why."""
    names = ("Log-likelihood", "MC error", "AIC", "BIC")
    try:
        figures = float(fitted.loglike), fitted.loglike.mcse, fitted.aic, fitted.bic
    except ERPMError as error:
        return dict.fromkeys(names, math.nan), [f"The log-likelihood is not available. {error}"]
    return dict(zip(names, figures, strict=True)), []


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
    if fitted.fit.method == "pseudo":
        notes += _pseudo_notes(fitted)
    if fitted.fit.clusters is not None:
        notes += fitted.fit.clusters.doubts
    dropped = fitted.design.layout.n_dropped
    if dropped:
        rows = "1 row with missing values was" if dropped == 1 else ""
        rows = rows or f"{dropped} rows with missing values were"
        notes.append(f"{rows} dropped, which changes the sizes of groups.")
    return notes

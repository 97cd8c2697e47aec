"""Bias and coverage over data sets simulated from known parameters."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from support.coverage import coverage_error
from support.teams import team_models, truth

import erpm

pytestmark = pytest.mark.validation


@pytest.mark.parametrize(("n", "count"), [(60, 500), (300, 200)])
def test_bias_coverage_and_failures(n, count):
    outcomes, fits = Counter(), []
    for seed, model in enumerate(team_models(n, count, seed=n)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", erpm.ConvergenceWarning)
            warnings.simplefilter("ignore", erpm.DegeneracyWarning)
            try:
                fit = model.fit(seed=seed, n_jobs=1)
            except erpm.InfiniteEstimateError:
                assert lies_on_a_boundary(model)
                outcomes["rightly refused"] += 1
                continue
        outcomes["converged" if fit.converged else "failed"] += 1
        fits += [fit] * fit.converged
    errors = pd.DataFrame([fit.params - truth(n) for fit in fits])
    scores = errors / pd.DataFrame([fit.bse for fit in fits])
    table = pd.DataFrame(
        {
            "truth": truth(n),
            "bias": errors.mean(),
            "bias / sd": errors.mean() / errors.std(),
            "coverage": (scores.abs() < 1.96).mean(),
        }
    )
    print(f"\nn = {n}: {dict(outcomes)}\n{table.round(3)}")
    assert outcomes["failed"] <= 0.01 * count
    margin = 3 * coverage_error(len(fits))
    assert (table["coverage"] > 0.95 - margin).all()
    if n >= 300:
        assert (table["coverage"] < 0.95 + margin).all()
        assert (table["bias / sd"].abs() < 0.1 + 3 / np.sqrt(len(fits))).all()


def lies_on_a_boundary(model):
    """Whether the observed sizes are on the hull of all lists of sizes, or no tie is in a team."""
    from scipy.spatial import ConvexHull

    n, observed = model._design.layout.n_rows, model.statistics()
    sizes = np.arange(2, 6)
    counts = np.indices(n // sizes[1:] + 1).reshape(3, -1).T
    pairs, odd = np.divmod(n - counts @ sizes[1:], 2)
    counts = np.column_stack([pairs, counts])[(pairs >= 0) & (odd == 0)]
    hull = ConvexHull(np.column_stack([counts.sum(axis=1), counts @ sizes**2]))
    distance = (hull.equations @ [observed["ngroups"], observed["sqsizes"], 1]).max()
    return distance > -1e-9 or observed["tie(acq)"] == 0

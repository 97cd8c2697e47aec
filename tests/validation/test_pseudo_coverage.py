"""Coverage of the intervals from the pseudo-likelihood."""

import warnings

import numpy as np
import pytest
from support.coverage import coverage_error
from support.teams import people, team_models, truth

import erpm

pytestmark = pytest.mark.validation
TERMS = ["diff(age)", "same(language)", "tie(acq)"]


def check(name, models, values):
    scores, warned, count = [], 0, 0
    for count, model in enumerate(models, 1):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                fit = model.fit(method="pseudo", seed=count, n_jobs=1)
            except erpm.InfiniteEstimateError:
                continue
        if fit.converged:
            scores.append(((fit.params[TERMS] - values) / fit.bse[TERMS]).to_numpy())
            warned += bool(caught)
    coverage = np.mean(np.abs(scores) < 1.96, axis=0)
    print(f"\n{name}: {len(scores)} of {count} converged, {warned} warned, {coverage.round(3)}")
    assert len(scores) > 0.95 * count
    assert (np.abs(coverage - 0.95) <= 0.03 + coverage_error(count)).all()


@pytest.mark.parametrize(("n", "count"), [(60, 500), (600, 150)])
def test_teams(n, count):
    check(f"{n} actors", team_models(n, count, seed=1), truth(n)[2:])


def test_five_large_groups():
    actors, settings = people(200, 1, ties_each=2)
    actors["team"], values = np.arange(200) % 5, [-0.005, 0.04, 0.8]
    options = {"actor": "id", "networks": settings["networks"], "fix_sizes": True}
    model = erpm.ERPM("team ~ " + " + ".join(TERMS), actors, **options)
    draws = model.simulate(values, 500, seed=1, thin=30, n_jobs=1).labels
    models = (model.update(".", data=actors.assign(team=labels)) for labels in draws)
    check("five groups of 40", models, values)

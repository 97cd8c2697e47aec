"""Fits to synthetic rooms that together use all that version 2 of the saved file added."""

import numpy as np
import pandas as pd
from scipy import stats

import erpm

ROOMS, PUPILS = 12, 8
OPTIONS = {"seed": 1, "n_jobs": 1}


def rooms():
    rng = np.random.default_rng(2)
    room = pd.DataFrame({"sex": list("ffffmmmm")})
    planned = erpm.ERPM("~ ngroups + same(sex)", room, max_size=4)
    tables = [planned.simulate([0, x], 1, seed=rng).labels[0] for x in rng.normal(0.5, 1.5, ROOMS)]
    columns = {
        "room": np.repeat(np.arange(ROOMS), PUPILS),
        "sex": np.tile(room.sex, ROOMS),
        "club": rng.choice(list("abc"), ROOMS * PUPILS),
        "age": rng.integers(8, 13, ROOMS * PUPILS).astype(float),
        "table": np.concatenate(tables).astype(float),
    }
    return pd.DataFrame(columns, index=100 + np.arange(ROOMS * PUPILS))


def make():
    data = rooms()

    def model(terms, data=data, **options):
        return erpm.ERPM(f"table ~ {terms}", data, by="room", max_size=4, **options)

    bounded = "ngroups + same(sex, lam=2) + same(club, k=3) + similar(age, 1, lam=3)"
    unknown = data.assign(table=data.table.mask(data.index % 9 == 0))
    imputed = [data.assign(age=data.age.mask(data.index % 7 == 0, age)) for age in (9, 10, 11)]
    return {
        "tapered": model(bounded, na_values=[-9]).fit(taper={"ngroups": 6}, tol=0.1, **OPTIONS),
        "pseudo": model("diff(age)", fix_counts="sex").fit(method="pseudo", **OPTIONS),
        "robust": model("ngroups + same(sex)").fit(cov_type="cluster", **OPTIONS),
        "unknown": model("ngroups + same(sex)", unknown, missing="model").fit(
            prior="jeffreys", **OPTIONS
        ),
        "random": model("ngroups + (same(sex) | room)").fit(**OPTIONS),
        "pooled": erpm.pool([model("ngroups + diff(age)", one).fit(**OPTIONS) for one in imputed]),
        "posterior": model("ngroups + same(sex)").posterior(prior=stats.t(4, 0, 2), **OPTIONS),
    }


def figures(results):
    found = {"params": results.params, "bse": results.bse, "upper": results.conf_int().iloc[:, 1]}
    if isinstance(results, erpm.ERPMResults):
        found["statistics"] = results.model.statistics(np.arange(ROOMS * PUPILS) // 4)
        found["taper"] = results.taper[np.isfinite(results.taper)]
    if isinstance(results, erpm.ERPMResults) and "|" in results.model.formula:
        found["random_sd"] = results.random_sd
    return {name: values.to_dict() for name, values in found.items()}

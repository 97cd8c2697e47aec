"""Quick fits to small synthetic data, for the tests of what is done with a fit."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

import erpm

EDGES = pd.DataFrame([("a", "b"), ("b", "c"), ("d", "e"), ("a", "f"), ("g", "i"), ("c", "h")])


def nine_actors():
    columns = {
        "team": list("xxxyyzzww"),
        "age": [21.0, 23, 30, 25, 26, 34, 28, 22, 29],
        "sex": list("ffmmmfmff"),
        "major": ["law", "art", "law", "bio", "law", "art", "art", "bio", "law"],
    }
    return pd.DataFrame(columns, pd.Index(list("abcdefghi"), name="id"))


def small_model(terms, data=None, **options):
    data = nine_actors() if data is None else data
    return erpm.ERPM(f"team ~ {terms}", data, networks={"acq": EDGES}, **options)


@cache
def small_fit(terms, **options):
    """An exact fit, shared between tests."""
    return small_model(terms, **options).fit(method="exact", seed=1, n_jobs=1)


def altered(results, **changes):
    """The same results with another verdict or other figures."""
    fitted = results._fitted
    changed = replace(fitted, fit=replace(fitted.fit, **changes))
    return type(results)(results.model, changed)


def panel(seed=0):
    """Three classes of six on three days, in shuffled rows."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"id": range(18), "room": np.repeat(list("ABC"), 6)})
    people["age"] = rng.integers(18, 30, 18)
    data = pd.concat([people.assign(day=day) for day in (1, 2, 10)], ignore_index=True)
    data["team"] = rng.integers(3, size=len(data))
    return data.sample(frac=1, random_state=seed)

"""The examples on choosing a specification run on a user's table, which the page does not show."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import erpm

PAGE = (Path(__file__).parents[1] / "docs" / "specification.md").read_text(encoding="utf-8")
EXAMPLES = dict(re.findall(r"## ([^\n]+)\n\n```python\n(.*?)```", PAGE, re.DOTALL))
N = 120


def synthetic_people(seed):
    rng, rows = np.random.default_rng(seed), np.arange(N)
    groups = np.repeat(np.arange(36), [2, 3, 5, 3, 3, 4, 2, 4, 4] * 4)
    return pd.DataFrame(
        {
            "id": rng.permutation(N),
            "couple": rows // 2,
            "office": rows % 4,
            **dict.fromkeys(["team", "household", "table"], groups),
            **dict.fromkeys(["village", "room"], groups // 3),
            "age": rng.integers(20, 60, N),
            "education": rng.integers(8, 18, N),
            **{name: rng.choice(["a", "b"], N) for name in ["language", "practice", "sex"]},
        }
    )


@pytest.mark.parametrize("title", EXAMPLES)
def test_the_example_converges_without_a_warning(title):
    people = synthetic_people(1)
    if "wave=" in EXAMPLES[title]:
        people = pd.concat([synthetic_people(week).assign(week=week) for week in (1, 2, 3)])
    ties = pd.DataFrame(np.random.default_rng(1).choice(N, (N // 2, 2), replace=False))
    ties = pd.concat([ties, pd.DataFrame(people["id"].to_numpy()[:20].reshape(-1, 2))])
    scope = {"erpm": erpm, "people": people, "ties": ties}
    exec(EXAMPLES[title], scope)
    assert scope["result"].converged


def test_every_example_is_found():
    assert len(EXAMPLES) == PAGE.count("```python") > 0

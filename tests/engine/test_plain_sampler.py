"""The sampler that the architecture page spells out, against enumeration."""

import re
from pathlib import Path

import numpy as np
import pytest
from support.chains import LINKED, exact_law, small_model
from support.enumeration import frequencies_pvalue, partition_keys

PAGE = Path(__file__).parents[2] / "docs" / "architecture.md"


@pytest.mark.parametrize(("min_size", "max_size"), [(1, 6), (3, 3)])
def test_the_plain_step_draws_from_the_model(min_size, max_size):
    page = {}
    exec(re.search(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[1], page)
    limits = {"min_size": min_size, "max_size": max_size}
    model, theta = small_model(LINKED, 6, **limits), np.array([*LINKED.values()])
    partitions, statistics, chances = exact_law(model, theta, **limits)
    known = dict(zip(partition_keys(partitions), statistics @ theta, strict=True))

    def log_weight(labels):
        return known.get(partition_keys(np.array(labels))[0], -np.inf)

    rng, labels, draws = np.random.default_rng(1), partitions[0].tolist(), []
    friends = {0: [3, 4], 1: [], 2: [3], 3: [0, 2], 4: [0], 5: []}
    for _ in range(600):
        for _ in range(30):
            labels = page["step"](labels, log_weight, friends, rng)
        draws.append(labels)
    assert frequencies_pvalue(np.array(draws), partitions, chances) > 0.001

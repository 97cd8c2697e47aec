from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import erpm


@pytest.mark.parametrize("n_waves", [4, 40])  # a list of earlier groups, and a network of mates
def test_history_counts_the_earlier_waves_together(n_waves):
    rng = np.random.default_rng(n_waves)
    cells = pd.MultiIndex.from_product([list("xy"), range(n_waves), range(1, 7)])
    data = cells.to_frame(index=False, name=["room", "wave", "id"]).sample(
        frac=0.85, random_state=1
    )
    data = data.assign(team=rng.integers(0, 3, len(data)), other=rng.integers(0, 2, len(data)))
    together, expected = {}, 0
    for (room, _), rows in data.sort_values("id").groupby(["room", "wave"]):
        pairs = {
            column: [
                (room, *p) for _, ids in rows.groupby(column)["id"] for p in combinations(ids, 2)
            ]
            for column in ("team", "other")
        }
        expected += sum(together.get(pair, 0) for pair in pairs["other"])
        together |= {pair: together.get(pair, 0) + 1 for pair in pairs["team"]}
    model = erpm.ERPM("team ~ history", data, actor="id", wave="wave", by="room")
    assert model.statistics(data["other"]).tolist() == [expected]

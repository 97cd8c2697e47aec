"""What missing="model" makes of the data. The likelihood is tested with the estimators."""

import numpy as np
import pytest
from support import examples
from support.building import model

import erpm
from erpm import DataError
from erpm.fitted import model_in


def with_gaps(rows, data=None, gap=None):
    data = examples.actors() if data is None else data.reset_index(drop=True)
    return data.assign(team=data["team"].mask(data.index.isin(rows), gap))


@pytest.mark.parametrize("left", ["team", "C(team)", "team.astype(str)"])
def test_unknown_actors_stay_and_are_placed_within_the_limits(left):
    data = with_gaps([0, 8, 11], gap=".")
    options = {"missing": "model", "na_values": ["."], "min_size": 2, "max_size": 4}
    layout = model_in(erpm.ERPM(f"{left} ~ diff(age)", data, **options)).design.layout
    assert np.flatnonzero(layout.unknown).tolist() == [0, 8, 11]
    assert layout.group_names.isna().tolist() == layout.unknown.tolist()
    assert layout.blocks[0].limits.allow(np.bincount(layout.groups))
    known = ~layout.unknown
    together = [
        np.equal.outer(g[known], g[known]) for g in (layout.groups, data["team"].to_numpy())
    ]
    assert np.array_equal(*together)


def test_complete_data_have_no_mask():
    assert model_in(model("ngroups", missing="model")).design.layout.unknown is None


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (with_gaps([0]), {"missing": "raise"}, "missing='model' to keep them"),
        (with_gaps([0]).assign(age=[None, *range(11)]), {}, "'age'.*covers only unknown groups"),
        (with_gaps(range(12)), {}, "no group is known"),
        (with_gaps([0]), {"fix_sizes": True}, "fix_sizes=True.*not known"),
        (with_gaps([0]), {"fix_counts": "sex"}, "fix_counts='sex'.*not known"),
        (with_gaps([0]), {"min_size": 2}, "wherever the 1 actor"),
    ],
)
def test_what_cannot_be_modelled(data, options, message):
    with pytest.raises(DataError, match=message):
        model("diff(age)", data, **{"missing": "model"} | options)


def test_only_the_last_wave_may_be_unknown_to_a_term_that_looks_back():
    waves = examples.waves().sort_values("wave")
    options = {"wave": "wave", "missing": "model"}
    assert model("inertia", with_gaps([len(waves) - 1], waves), **options).exog_names == ["inertia"]
    with pytest.raises(DataError, match="unknown in wave 1"):
        model("inertia", with_gaps([0], waves), **options)

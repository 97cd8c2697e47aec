import pytest
from support import examples
from support.building import model, values

import erpm
from erpm import FormulaError
from erpm.fitted import model_in


def rooms(right, **options):
    data = examples.actors().assign(room=list("xy") * 6, late=1, early=0)
    return model(right, data.assign(**{"my room": data["room"]}), **{"by": "room"} | options)


def varying(built):
    return [column.name for column in model_in(built).design.columns if column.random]


@pytest.mark.parametrize(
    "right",
    [
        "ngroups + (same(sex) + tie(acq) | room)",
        "(0 + same(sex) + tie(acq) || room) + ngroups",
        "ngroups + same(sex) + (same(sex) | Q('room')) + (tie(acq)|\n room )",
    ],
)
def test_a_random_part_brings_its_fixed_part(right):
    built = rooms(right)
    assert built.exog_names == ["ngroups", "same(sex)", "tie(acq)"]
    assert varying(built) == varying(built.update()) == ["same(sex)", "tie(acq)"]
    assert varying(rooms(built.formula.removeprefix("team ~"))) == varying(built)


def test_products_levels_and_odd_names():
    built = rooms("(tie(acq):same(sex) + isolated(language) | Q('my room'))", by="my room")
    assert varying(built) == built.exog_names
    assert len(built.exog_names) == 3


def test_update_adds_and_removes_random_parts():
    built = rooms("ngroups + same(sex)").update(". + (same(sex) | room)")
    assert built.formula == "team ~ ngroups + same(sex) + (same(sex) | room)"
    assert built.update(". - (same(sex) | room)").formula == "team ~ ngroups + same(sex)"
    assert built.update(". - same(sex)").formula == "team ~ ngroups"
    assert not any(c.random for c in model_in(built).specification.auxiliary(".", depth=0).columns)
    with pytest.raises(FormulaError, match="pass by='room'"):
        built.update(by=None)


def test_a_bar_inside_a_term_or_a_product_is_still_an_or():
    data = examples.actors().assign(late=1, early=0)
    found = values("ngroups:(late | early) + same((age > 40) | (sex == 'f|m'))", data)
    assert found == values("ngroups + same(age > 40)")


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("(same(sex) | language)", "has by='room'.*pass by='language'"),
        ("(1 | room)", r"\(ngroups \| room\)"),
        ("(0 | room)", "no intercept"),
        ("(same(sex) | )", "column of blocks after it"),
        ("same(sex) - (same(sex) | room)", r"\(same\(sex\) \| room\) cannot be removed"),
    ],
)
def test_bad_random_parts(right, message):
    with pytest.raises(FormulaError, match=message):
        rooms(right)


def test_attributes_of_a_block_model_take_no_random_part():
    with pytest.raises(FormulaError, match="no random parts"):
        erpm.blockmodels.ESBM(
            examples.matrices()["acq"], data=examples.actors(), attributes="~ (sex | team)"
        )

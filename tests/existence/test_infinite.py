from unittest import mock

import numpy as np
import pytest
from scipy.optimize import OptimizeResult
from scipy.sparse import csr_array
from support import small_designs as d

from erpm.errors import InfiniteEstimateError
from erpm.estimation.cone import SolverError, sparsest_direction
from erpm.estimation.existence import bounds, check_finite
from erpm.terms import kernels as k

TEAMS = d.runs(*[3, 4, 5] * 10)
FOURS = d.runs(*[4] * 30)
N = len(TEAMS)
ROWS = np.arange(N, dtype=np.int32)
PURE = (TEAMS % 4).astype(np.int32)
MATES = [(i, i + 1) for i in range(N - 1) if TEAMS[i] == TEAMS[i + 1]]
STRANGERS = [(i, i + 9) for i in range(N - 9)]
COUSINS = [(i, i + 16) for i in range(N - 16)]  # most in different teams of one level
SCORES = np.sort(np.random.default_rng(0).normal(size=N))
NOISE = d.diff(np.random.default_rng(1).normal(size=N), "noise")
SIZES = {"low": 2, "high": 5}


def check(terms, labels=TEAMS, theta=None, **limits):
    theta = np.zeros(len(terms)) if theta is None else np.array(theta, dtype=float)
    blocks = labels if isinstance(labels, list) else [labels]
    check_finite(d.build(terms, *blocks, **limits), theta == 0, theta)


def mix(codes):
    """The columns of mix for levels 0, 1 and 2, less the reference pair (0, 0)."""
    columns = [d.same(np.where(codes == a, 0, -1), f"mix[{a}, {a}]") for a in (1, 2)]
    for a, b in [(0, 1), (0, 2), (1, 2)]:
        sides = np.select([codes == a, codes == b], [0, 1], -1).astype(np.int32)
        columns.append(d.pair_term(f"mix[{a}, {b}]", k.Across(sides)))
    return columns


def swapped(values, first=2, second=3):
    """The same values with two actors of different groups exchanged."""
    values = values.copy()
    values[[first, second]] = values[[second, first]]
    return values


@pytest.mark.parametrize(
    ("term", "labels", "limits", "sign"),
    [
        (d.NGROUPS, ROWS, {}, "+"),
        (d.NGROUPS, d.runs(*[5] * 23, 4, 4), SIZES, "-"),
        (d.NGROUPS, TEAMS, {"most": 30}, "+"),
        (d.nsize(3), d.runs(*[3] * 20, 4), SIZES, "+"),
        (d.term("mean", k.MeanOfSizes(), np.square), FOURS, {"low": 4}, "-"),
        (d.term("product", k.ProductOfSizes(), lambda s: s), d.runs(*[3] * 20, 2), {}, "+"),
        (d.tie(N, STRANGERS), TEAMS, {}, "-"),
        (d.tie(N, MATES), TEAMS, {}, "+"),
        (d.same(TEAMS), TEAMS, {}, "+"),
        (d.same(ROWS % 2), FOURS, {"low": 4}, "-"),
        (d.diff(PURE), TEAMS, {}, "-"),
        (d.diff(SCORES), FOURS, {"fix": True}, "-"),
        (d.term("range", k.Range(SCORES)), FOURS, {"low": 4, "high": 4}, "-"),
        (d.term("ndistinct", k.Distinct(ROWS % 7)), TEAMS, {}, "+"),
        (d.term("allsame", k.AllSame(PURE), lambda s: s > 1), TEAMS, {"fix": True}, "+"),
        (d.term("contains", k.Covers(np.minimum(ROWS % 4, 2) - 1, 2)), FOURS, {}, "+"),
        (d.term("hassame", k.HasSame(PURE, 1)), TEAMS, {}, "+"),
        (d.term("hastie", k.HasTie(d.network(N, [*MATES[:9], (0, 5)]), 1)), TEAMS, {}, "+"),
        (d.term("intact", k.Intact(csr_array(np.eye(30)[TEAMS]))), TEAMS, {}, "+"),
        (d.pair_term("shared", k.Shared(csr_array(np.eye(30)[TEAMS]))), TEAMS, {}, "+"),
        (d.term("imbalance", k.AbsoluteTotal(ROWS % 2 * 2.0 - 1), lambda s: 1 / s), FOURS, {}, "-"),
        (
            d.term("social", k.Total(SCORES), lambda s: s - 1),
            d.runs(20, 40, 60),
            {"fix": True},
            "+",
        ),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_a_term_at_its_bound_is_named(term, labels, limits, sign):
    with pytest.raises(InfiniteEstimateError) as error:
        check([term], labels, **limits)
    assert f"The estimate for {term[0]} is {sign}inf" in str(error.value)


COMBINATIONS = {
    "cliques": (lambda x: [d.PAIRS, d.same(x)], r"same\(x\) - cliques\(2\)"),
    "sqsizes": (lambda x: [d.NGROUPS, d.SQSIZES, NOISE, d.same(x)], r"2 \* same\(x\) - sqsizes "),
    "ndistinct": (lambda x: [d.NGROUPS, d.term("nd", k.Distinct(x))], "of ngroups - nd "),
    "allsame": (
        lambda x: [d.NGROUPS, d.term("allsame", k.AllSame(x))],
        "of allsame - ngroups ",
    ),
    "product": (
        lambda x: [
            d.tie(N, MATES[::2] + COUSINS),
            d.pair_term("tie:same", k.Tie(d.network(N, MATES[::2] + COUSINS)), k.Same(x)),
        ],
        r"tie:same - tie\(z\)",
    ),
}


@pytest.mark.parametrize("limits", [{}, SIZES], ids=str)
@pytest.mark.parametrize("name", COMBINATIONS)
def test_pure_groups_are_infinite_and_one_exception_is_not(name, limits):
    terms, message = COMBINATIONS[name]
    with pytest.raises(InfiniteEstimateError, match=message):
        check(terms(PURE), **limits)
    check(terms(swapped(PURE)), **limits)


@pytest.mark.parametrize("sizes", [[4] * 30, [4, 5] * 15, [4, 5] * 5000])
def test_sizes_that_are_as_even_as_can_be(sizes):
    with pytest.raises(InfiniteEstimateError, match="ngroups and sqsizes are infinite together"):
        check([d.NGROUPS, d.SQSIZES], d.runs(*sizes))
    check([d.NGROUPS, d.SQSIZES], d.runs(*sizes, 3, 5))


def test_empty_cells_of_a_mixing_table():
    with pytest.raises(InfiniteEstimateError, match=r"mix\[0, 1\].*mix\[0, 2\].*merge levels"):
        check(mix(TEAMS % 3))
    codes = np.random.default_rng(2).integers(1, 3, N)
    codes[np.flatnonzero(np.diff(TEAMS))[::2]] = 0  # never two of the reference level together
    with pytest.raises(InfiniteEstimateError, match="infinite together"):
        check([d.PAIRS, *mix(codes)])


def test_groups_formed_by_sorting():
    terms = [d.term("range", k.Range(SCORES + 100 * TEAMS)), d.NGROUPS]
    with pytest.raises(InfiniteEstimateError, match="range"):
        check(terms, **SIZES)
    check([d.term("range", k.Range(swapped(SCORES + 100 * TEAMS))), d.NGROUPS], **SIZES)


def test_those_alone_are_those_above_a_threshold():
    alone = d.term("isolated(x)", k.Total(SCORES), lambda s: s == 1)
    with pytest.raises(InfiniteEstimateError, match="infinite together"):
        check([d.nsize(1), alone], d.runs(*[4] * 25, *[1] * 20))
    check([d.nsize(1), alone], swapped(d.runs(*[4] * 25, *[1] * 20), 99, 100))


def test_a_bound_that_only_whole_numbers_reach():
    """With 61 and 59 of two levels in teams of four, one team has to be mixed."""
    with pytest.raises(InfiniteEstimateError, match="ndistinct"):
        check([d.term("ndistinct", k.Distinct(np.int32(ROWS > 60)))], FOURS, low=4, high=4)


def test_a_bound_that_only_fix_counts_sets():
    """Each woman has a man of her own faith if there is one. Two women could do better."""
    couples, sex = ROWS // 2, ROWS % 2
    faith = np.where(sex == 0, couples < 40, couples < 20)
    check([d.same(faith)], couples, fix=True)
    with pytest.raises(InfiniteEstimateError, match=r"same\(x\) is \+inf"):
        check([d.same(faith)], couples, fix=True, strata=sex)
    check([d.same(swapped(faith, 1, 119))], couples, fix=True, strata=sex)


def test_a_failed_solver_proves_nothing():
    terms, failed = [d.PAIRS, d.same(PURE)], OptimizeResult(status=4, success=False, x=None)
    with mock.patch("scipy.optimize.linprog", return_value=failed):
        check(terms)
        with pytest.raises(SolverError):
            sparsest_direction(np.eye(2))


@pytest.mark.parametrize("limits", [{}, {"most": 30}, {"least": 30, "high": 5}], ids=str)
def test_fractions_of_groups_bound_the_sizes_where_the_recursion_is_too_long(limits):
    with mock.patch.object(bounds, "_MOST_STEPS", 0):
        with pytest.raises(InfiniteEstimateError):
            check([d.NGROUPS, d.SQSIZES], FOURS, **limits)
        with pytest.raises(InfiniteEstimateError, match="infinite together"):
            check([d.SQSIZES, d.same(PURE)], **limits)
        check([d.SQSIZES, d.same(swapped(PURE))], **limits)


def test_every_block_must_attain_the_bound():
    blocks = [d.runs(*[3] * 10)] * 4
    pure = ROWS // 3 % 2
    with pytest.raises(InfiniteEstimateError):
        check([d.PAIRS, d.same(swapped(pure))], blocks, history=1)
    check([d.PAIRS, d.same(swapped(pure, 92, 93))], blocks, history=1)


def test_the_remedy_keeps_what_was_fixed_and_works():
    terms = [d.NGROUPS, NOISE, d.tie(N, STRANGERS, 'tie(Q("z"))')]
    with pytest.raises(InfiniteEstimateError) as error:
        check(terms, theta=[0, 0.25, 0])
    assert r'fixed={"noise": 0.25, "tie(Q(\"z\"))": float("-inf")}' in str(error.value)
    check(terms, theta=[0, 0.25, -np.inf])


def test_rare_but_finite_cases_pass():
    check([d.NGROUPS, d.tie(N, STRANGERS + MATES[:1])])
    check([d.NGROUPS, d.tie(N, STRANGERS[:1] + MATES)])
    check([d.NGROUPS], d.runs(2, *[1] * 5000))

import numpy as np
import pytest
from scipy.sparse import csr_array
from support import small_designs as d

from erpm.errors import IdentificationError
from erpm.estimation.existence.identification import check_identification
from erpm.terms import kernels as k

N = 3000
TEAMS = d.runs(*[3, 4, 5] * (N // 12))
RNG = np.random.default_rng(0)
SEX, HEIGHT = RNG.integers(2, size=N), RNG.normal(170, 8, N).round(1)
CHAIN = [(i, i + 7) for i in range(N - 7)]
ROWS = np.arange(N, dtype=np.int32)
SCATTERED = [17, 900, 2500]


def check(terms, *blocks, theta=None, **limits):
    theta = np.zeros(len(terms)) if theta is None else np.array(theta, dtype=float)
    check_identification(d.build(terms, *(blocks or [TEAMS]), **limits), theta == 0, theta)


def marked(rows, values, others):
    codes = np.array(np.broadcast_to(others, N), dtype=np.int32)
    codes[rows] = values
    return codes


def club(rows):
    return csr_array(marked(rows, 1, 0)[:, None] * 1.0)


def sociability(values):
    return d.term("sociability(x)", k.Total(1.0 * values), lambda s: s - 1)


@pytest.mark.parametrize(
    ("terms", "limits", "message"),
    [
        ([d.SQSIZES, d.PAIRS], {}, r"2 \* cliques\(2\) - sqsizes is the same.*Drop cliques\(2\)"),
        ([d.NGROUPS, d.diff(np.ones(N))], {}, r"diff\(x\) is constant.*attribute does not vary"),
        ([d.SQSIZES, d.same(np.zeros(N))], {}, r"sqsizes and same\(x\) are collinear"),
        ([d.NGROUPS, d.same(SEX)], {"least": 750, "most": 750}, "limits fix the number of groups"),
        ([d.SQSIZES, d.same(SEX)], {"fix": True}, "sqsizes is constant.*fix_sizes"),
        ([d.NGROUPS, d.nsize(9)], {"high": 8}, r"nsize\(9\) is constant: it is 0"),
        ([d.NGROUPS, d.SQSIZES, d.nsize(4)], {"low": 3, "high": 5}, "are collinear"),
        ([d.diff(HEIGHT, "cm"), d.diff(HEIGHT / 2.54e7, "far")], {}, r"2.54e\+07 \* far - cm"),
        ([d.tie(N, CHAIN), d.tie(N, CHAIN, "again")], {}, r"tie\(z\) and again are collinear"),
        ([d.PAIRS, d.same(SEX), d.diff(SEX)], {}, r"same\(x\) \+ diff\(x\) - cliques\(2\)"),
        ([d.tie(N, [])], {}, r"tie\(z\) is constant"),
        ([d.SQSIZES, sociability(HEIGHT + 1e12)], {}, r"try center\(\)"),
        ([d.term("intact", k.Intact(club(range(6))))], {"high": 5}, "intact is constant"),
        (
            [d.SQSIZES, d.term("meansqsize", k.MeanOfSizes(), np.square)],
            {"least": 750, "most": 750},
            "sqsizes and meansqsize are collinear",
        ),
    ],
)
def test_constant_and_collinear_terms_are_named(terms, limits, message):
    with pytest.raises(IdentificationError, match=message):
        check(terms, **limits)


RARE = {
    "one tie": [d.tie(N, [(5, 2000)])],
    "one odd actor": [d.PAIRS, d.same(marked([1234], 1, 0))],
    "one shared level": [d.same(marked([5, 2000], 5, ROWS))],
    "one tie across levels": [
        d.tie(N, CHAIN),
        d.pair_term("tie:same", k.Tie(d.network(N, CHAIN)), k.Same(marked([N - 1], 1, 0))),
    ],
    "one close pair": [d.pair_term("similar", k.Close(1.0 * marked([5], 2000, ROWS), 0.5))],
    "one far pair": [d.PAIRS, d.pair_term("similar", k.Close(1.0 * (ROWS * 7 % N), N - 2))],
    "one pair in two levels": [
        d.pair_term("both", k.Same(ROWS % 60), k.Same(marked([65], 0, ROWS // 60)))
    ],
    "allsame": [d.term("allsame", k.AllSame(marked(SCATTERED, 0, -1)), lambda s: s > 2)],
    "contains": [d.term("contains", k.Covers(marked(SCATTERED, [0, 1, 2], -1), 3))],
    "hassame": [d.term("hassame", k.HasSame(marked(SCATTERED, 17, ROWS), 2))],
    "hastie": [d.term("hastie", k.HasTie(d.network(N, [(17, 900), (900, 2500), (1, 40)]), 2))],
    "intact": [d.term("intact", k.Intact(club(SCATTERED)))],
    "shared": [d.pair_term("shared", k.Shared(club(SCATTERED[:2])))],
    "sociability": [sociability(marked([1234], 1, 0))],
    "one tie at one size": [
        d.pair_term("tie", k.Tie(d.network(N, [(5, 2000)])), weight=lambda s: s == 5)
    ],
    "own term": [
        d.term("own", k.Custom("own", (marked([1234], 1, 0),), lambda x: x.any() * x.size))
    ],
}


@pytest.mark.parametrize("limits", [{}, {"low": 3, "high": 5}, {"fix": True}], ids=str)
@pytest.mark.parametrize("name", RARE)
def test_a_rarely_varying_term_is_not_constant(name, limits):
    terms = RARE[name]
    if "fix" in limits and terms[0] is d.PAIRS:
        terms = terms[1:]
    check(terms, **limits)


def test_fix_counts_makes_some_terms_constant_and_hides_no_rare_one():
    couples, sex = np.arange(N) // 2, np.arange(N) % 2
    limits = {"fix": True, "strata": sex}
    with pytest.raises(IdentificationError, match=r"is constant.*With fix_counts"):
        check([d.diff(HEIGHT), d.same(sex, "same(sex)")], couples, **limits)
    alike = [(i, i + 2) for i in range(N - 2)]
    with pytest.raises(IdentificationError, match=r"tie\(z\) is constant"):
        check([d.tie(N, alike)], couples, **limits)
    check([d.tie(N, [*alike, (1000, 2001)])], couples, **limits)


def test_rare_sizes_are_not_constant():
    check([d.NGROUPS, d.nsize(9), d.nsize(2900)])
    check([d.NGROUPS, d.pair_term("large", k.Same(SEX.astype(np.int32)), weight=lambda s: s > 150)])
    check([d.NGROUPS], d.runs(*[6] * 7, *[7] * 3), low=6, high=7)


def test_one_tie_among_a_hundred_thousand():
    check([d.NGROUPS, d.tie(100_000, [(3, 77_777)])], np.arange(100_000) // 4, high=5)


def test_blocks_can_separate_terms_or_fail_to():
    blocks = [d.runs(*[3] * 10)] * 100
    scaled = d.term("ngroups:day", scales=np.arange(100) == 57)
    check([d.NGROUPS, scaled], *blocks)
    with pytest.raises(IdentificationError, match="does not vary within any partition"):
        check([d.diff(ROWS // 30)], *blocks)
    with pytest.raises(IdentificationError, match="constant"):
        check([d.tie(N, [(0, 9)])], *blocks, history=1)


def test_fixed_columns_are_left_out_and_minus_infinity_narrows():
    check([d.SQSIZES, d.PAIRS], theta=[0, 0.5])
    alone = d.term("isolated(x)", k.Total(HEIGHT), lambda s: s == 1)
    check([alone, d.nsize(1)])
    with pytest.raises(IdentificationError, match=r"isolated\(x\) is constant"):
        check([alone, d.nsize(1)], theta=[0, -np.inf])
    pure = [d.PAIRS, d.same(TEAMS % 2), d.diff(TEAMS % 2)]
    with pytest.raises(IdentificationError, match=r"cliques\(2\) and same\(x\) are collinear"):
        check(pure, theta=[0, 0, -np.inf])
    check([d.NGROUPS, d.diff(HEIGHT, "height"), d.diff(TEAMS // 2)], theta=[0, 0, -np.inf])

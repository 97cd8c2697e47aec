"""Small random designs over every kernel family, and the truth about them by enumeration."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array

from erpm.errors import IdentificationError, InfiniteEstimateError
from erpm.estimation.existence import finiteness, identification
from erpm.estimation.existence.question import Question
from erpm.terms import kernels as k
from support import small_designs as d
from support.enumeration import allowed_partitions


def random_terms(n, rng, starts):
    """One term of each kind. Rows from one of `starts` to the next form a block."""
    x = rng.integers(rng.integers(2, 4), size=n).astype(np.int32)
    y = rng.integers(2, size=n).astype(np.int32)
    values = rng.integers(6, size=n) * rng.choice([1.0, 0.1, 1e6])
    block = np.searchsorted(starts, np.arange(n), "right")
    pairs = np.column_stack(np.triu_indices(n, 1))
    pairs = pairs[(block[pairs[:, 0]] == block[pairs[:, 1]]) & (rng.random(len(pairs)) < 0.25)]
    ties, clubs = d.network(n, pairs), csr_array(1.0 * (rng.random((n, 3)) < 0.3))
    signed = csr_array(ties.toarray() * np.outer(2 * y - 1, 2 * y - 1))
    two = np.where(x < 2, x, -1).astype(np.int32)
    return [
        d.NGROUPS,
        d.NGROUPS,
        d.SQSIZES,
        d.PAIRS,
        d.nsize(1),
        d.nsize(3),
        d.term("meansqsize", k.MeanOfSizes(), np.square),
        d.term("prodsizes", k.ProductOfSizes(), lambda s: s),
        d.same(x),
        d.same(y, "same(y)"),
        d.same(np.where(x == 0, 0, -1), "mix(x)[a, a]"),
        d.pair_term("mix(x)[a, b]", k.Across(two)),
        d.pair_term("normed", k.Same(x), weight=lambda s: 1 / s),
        d.pair_term("filtered", k.Same(y), weight=lambda s: s >= 3),
        d.diff(values),
        d.pair_term("squared", k.Distance(values, 2.0)),
        d.pair_term("similar", k.Close(values, 1.0)),
        d.pair_term("tie", k.Tie(ties)),
        d.pair_term("signed", k.Tie(signed)),
        d.pair_term("tie:same", k.Tie(ties), k.Same(y)),
        d.pair_term("shared", k.Shared(clubs)),
        d.term("sociability", k.Total(values), lambda s: s - 1),
        d.term("isolated", k.Total(values - 2), lambda s: s == 1),
        d.term("groupmean", k.Total(1.0 * y), lambda s: 1 / s),
        d.term("imbalance", k.AbsoluteTotal(2.0 * y - 1), lambda s: (s > 1) / s),
        d.term("range", k.Range(values)),
        d.term("variance", k.Variance(values)),
        d.term("nearest", k.Nearest(values)),
        d.term("ndistinct", k.Distinct(x)),
        d.term("allsame", k.AllSame(x), lambda s: s > 1),
        d.term("contains", k.Covers(two, 2)),
        d.term("hassame", k.HasSame(x, 1)),
        d.term("hastie", k.HasTie(ties, int(rng.integers(1, 3)))),
        d.term("intact", k.Intact(clubs)),
    ]


def optional_terms(terms, rng):
    """What lam=, k= and levels= make of those terms."""
    factors = {name: kernel.pieces for name, kernel, *_ in terms}
    lam = rng.choice([1.0, 2.0])
    damped = ("same(x)", "tie", "similar", "shared", "tie:same")
    listed = k.Listed(factors["same(x)"][0].codes, ((0, 1), (2, 2), (1, 1)))
    subsets = {"same(x)": "alike", "diff(x)": "ranges", "tie": "cliques", "signed": "signed"}
    return [
        d.NGROUPS,
        d.SQSIZES,
        d.pair_term("listed", listed),
        d.pair_term("tie", *factors["tie"]),
        *(d.term(f"damped {name}", k.Saturated(factors[name], lam)) for name in damped),
        *(d.term(new, k.Subsets(factors[name], 3)) for name, new in subsets.items()),
    ]


def random_case(seed, *, options=False, counts=False):
    """A compiled design and theta. Half the observed partitions are extreme in some direction.

    With `options` the terms have lam=, k= and levels=, and with `counts` there is fix_counts.
    """
    rng = np.random.default_rng(seed)
    sizes = [int(rng.integers(5, 9))] if rng.random() < 0.8 else [4, 5]
    choices = [{}, {}, {"low": 2}, {"high": 3}, {"low": 2, "high": 4}, {"most": 3}, {"least": 3}]
    choices += [{"least": 2, "most": 2}] + [{"low": 2, "high": 2}] * (sizes[0] in (6, 8))
    limits = choices[rng.integers(len(choices))]
    terms = random_terms(sum(sizes), rng, np.cumsum(sizes))
    by = rng.choice(["same(x)", "same(y)"]) if counts else None
    strata = next((kernel.attributes[0] for name, kernel, *_ in terms if name == by), None)
    terms = optional_terms(terms, rng) if options else terms
    terms = [term for term in terms if not (counts and isinstance(term[1], k.Count))]
    terms = [terms[j] for j in np.sort(rng.choice(len(terms), rng.integers(1, 4), replace=False))]
    if len(sizes) > 1:
        terms[-1] = (*terms[-1][:3], [1, rng.choice([1, 0, -2])])
    bounds = [limits.get(key, value) for key, value in _DEFAULTS.items()]
    blocks = [rng.choice(allowed_partitions(n, *bounds)) for n in sizes]
    limits = limits | {"fix": rng.random() < 0.15 or counts, "strata": strata}
    compiled = d.build(terms, *blocks, **limits)
    if rng.random() < 0.4:
        labels, statistics = d.every_partition(compiled)
        best = np.argmax(
            statistics @ rng.integers(-2, 3, len(terms)) + rng.random(len(labels)) / 99
        )
        compiled = d.build(terms, *np.split(labels[best], np.cumsum(sizes)[:-1]), **limits)
    theta = np.zeros(len(terms))
    for index, column in enumerate(compiled.design.columns):
        signed = column.name in ("signed", "isolated") or (column.block_scales < 0).any()
        if compiled.observed[index] == 0 and not signed and index and rng.random() < 0.5:
            theta[index] = -np.inf
    return compiled, theta


_DEFAULTS = {"low": 1, "high": None, "least": 1, "most": None}


def true_verdict(compiled, theta):
    """Say "unidentified", "infinite" or "finite", from the statistics of every partition."""
    statistics = d.every_partition(compiled, theta)[1][:, theta == 0]
    points = statistics - compiled.observed[theta == 0]
    points = np.unique(np.round(points / (np.abs(statistics).max(axis=0) + 1e-9), 13), axis=0)
    points[np.abs(points) < 1e-11] = 0
    points /= np.abs(points).max(axis=0) + 1e-300
    if np.linalg.matrix_rank(points, tol=1e-9) < points.shape[1]:
        return "unidentified"
    # The estimate is finite exactly when weights of at least 1 average all the points to 0.
    zeros = np.zeros(points.shape[1])
    weights = linprog(np.zeros(len(points)), A_eq=points.T, b_eq=zeros, bounds=(1, None))
    return "finite" if weights.status == 0 else "infinite"


def checked_verdict(compiled, theta):
    """Say the same from the package's checks."""
    try:
        identification.check_identification(compiled, theta == 0, theta)
        finiteness.check_finite(compiled, theta == 0, theta)
    except IdentificationError:
        return "unidentified"
    except InfiniteEstimateError:
        return "infinite"
    return "finite"


@contextmanager
def without_recursion():
    """Make the checks treat small designs as they do those too large for exact computation."""
    with mock.patch.object(Question, "has_recursion", return_value=False):
        yield

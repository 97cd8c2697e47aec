import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw
from support.enumeration import allowed_partitions

from erpm.counting import bell, log_bell, log_stirling, partitions, stirling
from erpm.errors import ERPMError

LIMITS = [(1, None), (2, None), (1, 2), (2, 5), (3, 5), (4, 4), (3, 20), (9, None)]


def log(count):
    return math.log(count) if count else -math.inf


@pytest.mark.parametrize(("low", "high"), LIMITS)
@pytest.mark.parametrize("n", [1, 2, 5, 8])
def test_counts_and_lists_match_enumeration(n, low, high):
    truth = allowed_partitions(n, low, high)
    assert bell(n, low, high) == len(truth)
    by_groups = np.bincount(truth.max(axis=1) + 1, minlength=n + 2)
    assert [stirling(n, k, low, high) for k in range(n + 2)] == by_groups.tolist()
    assert [labels.tolist() for labels in partitions(n, low, high)] == truth.tolist()
    for least, most in [(2, 2), (3, None), (1, 3)]:
        listed = partitions(n, low, high, min_groups=least, max_groups=most)
        truth = allowed_partitions(n, low, high, least, most)
        assert [labels.tolist() for labels in listed] == truth.tolist()


@settings(deadline=None, derandomize=True, max_examples=30)
@given(st.integers(0, 70), st.integers(1, 6), st.none() | st.integers(0, 9))
def test_logs_and_sums_agree_with_the_integers(n, low, width):
    high = None if width is None else low + width
    counts = [stirling(n, k, low, high) for k in range(n + 1)]
    assert sum(counts) == bell(n, low, high)
    assert log_bell(n, low, high) == pytest.approx(log(sum(counts)), abs=1e-10)
    logs = [log_stirling(n, k, low, high) for k in range(n + 1)]
    assert logs == pytest.approx([log(count) for count in counts], abs=1e-10)


def test_large_counts_match_closed_forms():
    n = 100_000
    assert log_stirling(n, 2) == pytest.approx((n - 1) * math.log(2), rel=1e-12)
    assert log_stirling(n, n - 1) == pytest.approx(math.log(math.comb(n, 2)), abs=1e-8)
    terms = np.array([n * math.log(k) - math.lgamma(k + 1) - 1 for k in range(1, n)])  # Dobinski
    assert log_bell(n) == pytest.approx(np.logaddexp.reduce(terms), rel=1e-13)
    assert stirling(500, 2) == 2**499 - 1


def test_no_actors_have_one_partition():
    assert (bell(0), stirling(0, 0), stirling(0, 1), log_bell(0)) == (1, 1, 0, 0.0)
    assert [labels.tolist() for labels in partitions(0)] == [[]]


def test_listing_is_lazy_and_needs_no_deep_recursion():
    first = list(itertools.islice(partitions(1200, 2, 3), 2))
    assert [set(np.bincount(labels)) for labels in first] == [{3}, {3}]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bell(-1), "n must be"),
        (lambda: log_bell(2.5), "n must be"),
        (lambda: stirling(4, -1), "k must be"),
        (lambda: partitions(4, 3, 2), "max_size=2 is less than min_size=3"),
        (lambda: partitions(4, min_groups=3, max_groups=2), "max_groups must be"),
    ],
)
def test_bad_arguments_are_refused_at_once(call, message):
    with pytest.raises(ERPMError, match=message):
        call()


def test_billions_of_actors_are_counted_or_refused():
    n = 3 * 10**9
    peak = lambertw(n).real  # the saddle-point formula, off by about log(n) / n
    approximation = n * (peak + 1 / peak - 1) - 1 - math.log1p(peak) / 2
    assert log_bell(n) == pytest.approx(approximation, abs=1e-3)
    for call in (bell, lambda n: log_bell(n, 2), lambda n: log_stirling(n, 5), partitions):
        with pytest.raises(ERPMError, match="limited to 40,000,000 actors"):
            call(n)

"""The checks before a fit against a linear program over every partition of random models."""

from collections import Counter

import pytest
from support.random_designs import checked_verdict, random_case, true_verdict, without_recursion

pytestmark = pytest.mark.validation


@pytest.mark.parametrize(
    ("kind", "count"), [({}, 600), ({"options": True}, 200), ({"counts": True}, 300)], ids=str
)
def test_no_finite_estimate_is_refused_and_few_infinite_ones_are_missed(kind, count):
    tally = Counter()
    with without_recursion():
        for seed in range(2000, 2000 + count):
            compiled, theta = random_case(seed, **kind)
            tally[true_verdict(compiled, theta), checked_verdict(compiled, theta)] += 1
    print()
    for (truth, verdict), count in sorted(tally.items()):
        print(f"{truth:>12} models judged {verdict:<12} {count:4}")
    assert tally["finite", "finite"] > count / 40
    assert tally["finite", "infinite"] == tally["finite", "unidentified"] == 0
    assert tally["infinite", "unidentified"] == 0
    assert tally["infinite", "infinite"] > (5 if kind else 10) * tally["infinite", "finite"]
    assert tally["unidentified", "unidentified"] > 10 * tally["unidentified", "finite"]

"""Every term in plain Python, written from its definition and sharing no code with the package.

A term's text is evaluated against the functions below, so the formula's parser is not used either.
"""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement, product

import numpy as np


@dataclass
class Pair:
    weights: list  # one function of two rows for each column
    norm: str | None = None
    min_size: int = 1
    max_size: float = math.inf
    lam: float | None = None

    def __matmul__(self, other):
        weights = [
            lambda i, j, f=f, g=g: f(i, j) * g(i, j)
            for f, g in product(self.weights, other.weights)
        ]
        low, high = max(self.min_size, other.min_size), min(self.max_size, other.max_size)
        return Pair(weights, self.norm or other.norm, low, high, self.lam or other.lam)

    def total(self, groups):
        def summed(weight, g):
            if self.lam is None:
                return sum(weight(i, j) for i, j in combinations(g, 2))
            own = [sum(weight(i, j) for j in g if j != i) for i in g]
            return sum(self.lam * (1 - (1 - 1 / self.lam) ** d) for d in own)

        def value(weight):
            return lambda g: divide(summed(weight, g), g, self.norm)

        return Sum([value(w) for w in self.weights], self.min_size, self.max_size).total(groups)


@dataclass
class Sum:
    values: list  # one function of a group's rows for each column
    min_size: int = 1
    max_size: float = math.inf

    def total(self, groups):
        counted = [g for g in groups if self.min_size <= len(g) <= self.max_size]
        return [sum(value(g) for g in counted) for value in self.values]


@dataclass
class Whole:
    value: object  # a function of the list of sizes

    def total(self, groups):
        return [self.value([len(g) for g in groups])]


def divide(total, group, norm):
    by = {None: 1, "size": len(group), "pairs": math.comb(len(group), 2)}[norm]
    return total / by if by else 0


def size_terms():
    def of_size(f, **sizes):
        return Sum([lambda g: f(len(g))], **sizes)

    def altcliques(lam=2, **sizes):
        return of_size(
            lambda s: sum((-1 / lam) ** (k - 3) * math.comb(s, k) for k in range(3, s + 1)), **sizes
        )

    return {
        "ngroups": lambda **o: of_size(lambda s: 1, **o),
        "sqsizes": lambda **o: of_size(lambda s: s * s, **o),
        "logfactorial": lambda **o: of_size(lambda s: math.log(math.factorial(s - 1)), **o),
        "isolates": lambda **o: of_size(lambda s: s == 1, **o),
        "nsize": lambda k, **o: of_size(lambda s: s == k, **o),
        "cliques": lambda k, **o: of_size(lambda s: math.comb(s, k), **o),
        "altcliques": altcliques,
        "gwsize": lambda lam=2, **o: of_size(lambda s: lam * (1 - (1 - 1 / lam) ** s), **o),
        "sizefn": of_size,
        "meansqsize": lambda: Whole(lambda sizes: sum(s * s for s in sizes) / len(sizes)),
        "prodsizes": lambda: Whole(math.prod),
    }


def tie_weight(z, i, j, directed):
    rule = {None: np.mean, "mean": np.mean, "any": max, "mutual": min}[directed]
    return rule([z[i][j], z[j][i]])


def pair_terms(together):
    def over_subsets(values, k, **o):
        if k == 2:
            return Pair([lambda i, j, f=f: f((i, j)) for f in values], **o)
        return Sum([lambda g, f=f: sum(map(f, combinations(g, k))) for f in values], **o)

    def mix(x, reference=None, levels=None, **o):
        pairs = list(combinations_with_replacement(sorted(set(x)), 2))
        pairs.remove(pairs[0] if reference is None else tuple(sorted(reference)))
        columns = [
            p if isinstance(p, list) else [p] for p in (levels.values() if levels else pairs)
        ]
        return Pair(
            [lambda i, j, c=c: (x[i], x[j]) in c or (x[j], x[i]) in c for c in columns], **o
        )

    def same(x, level=None, each=False, k=2, **o):
        def alike(level):
            return lambda rows: len({x[i] for i in rows}) == 1 and level in (None, x[rows[0]])

        return over_subsets(map(alike, sorted(set(x)) if each else [level]), k, **o)

    def diff(x, power=1, k=2, **o):
        return over_subsets([lambda rows: np.ptp([x[i] for i in rows]) ** power], k, **o)

    def tie(z, directed=None, k=2, **o):
        def value(rows):
            return math.prod(tie_weight(z, i, j, directed) for i, j in combinations(rows, 2))

        return over_subsets([value], k, **o)

    def similar(x, within, **o):
        return Pair([lambda i, j: round(abs(x[i] - x[j]), 9) <= within], **o)

    return {
        "same": same,
        "mix": mix,
        "diff": diff,
        "similar": similar,
        "tie": tie,
        "shared": lambda b, **o: Pair([lambda i, j: sum(b[i] * b[j])], **o),
        "inertia": lambda lag=1, **o: Pair([lambda i, j: lag in together(i, j)], **o),
        "history": lambda **o: Pair([lambda i, j: len(together(i, j))], **o),
    }


def actor_terms():
    def expand(f):
        def term(x, reference=None, **o):
            columns = [x]
            if isinstance(x[0], str):
                levels = sorted(set(x))
                levels.remove(reference or levels[0])
                columns = [[value == level for value in x] for level in levels]
            return Sum([lambda g, c=c: f([float(c[i]) for i in g]) for c in columns], **o)

        return term

    def nearest(x, norm=None, **o):
        def value(g):
            gaps = [min((abs(x[i] - x[j]) for j in g if j != i), default=0) for i in g]
            return divide(sum(gaps), g, norm)

        return Sum([value], **o)

    def members_with(partner, atleast, **o):
        return Sum(
            [lambda g: sum(sum(partner(i, j) for j in g if j != i) >= atleast for i in g)], **o
        )

    return {
        "sociability": expand(lambda v: (len(v) - 1) * sum(v)),
        "isolated": expand(lambda v: v[0] if len(v) == 1 else 0),
        "groupmean": expand(lambda v: sum(v) / len(v)),
        "nearest": nearest,
        "hassame": lambda x, atleast=1, **o: members_with(lambda i, j: x[i] == x[j], atleast, **o),
        "hastie": lambda z, atleast=1, directed=None, **o: members_with(
            lambda i, j: tie_weight(z, i, j, directed) != 0, atleast, **o
        ),
    }


def group_terms(present):
    def of_values(x, f, **o):
        return Sum([lambda g: f([x[i] for i in g])], **o)

    def variance(x, **o):
        numbers = [float(value == x[0]) for value in x] if isinstance(x[0], str) else x
        return of_values(numbers, np.var, **o)

    def imbalance(values):
        most = Counter(values).most_common(1)[0][1]
        return abs(2 * most - len(values)) / len(values) if len(values) > 1 else 0

    def contains(x, levels, **o):
        wanted = {levels} if isinstance(levels, str) else set(levels)
        return of_values(x, lambda v: wanted <= set(v), **o)

    def intact(b, **o):
        clubs = [{i for i in present if b[i][k]} for k in range(b.shape[1])]
        return Sum([lambda g: sum(bool(club) and club <= set(g) for club in clubs)], **o)

    return {
        "range": lambda x, **o: of_values(x, lambda v: max(v) - min(v), **o),
        "variance": variance,
        "ndistinct": lambda x, **o: of_values(x, lambda v: len(set(v)), **o),
        "allsame": lambda x, level=None, **o: of_values(
            x, lambda v: len(v) > 1 and len(set(v)) == 1 and level in (None, v[0]), **o
        ),
        "imbalance": lambda x, **o: of_values(x, imbalance, **o),
        "contains": contains,
        "intact": intact,
    }


NAMES = {*size_terms(), *pair_terms(None), *actor_terms(), *group_terms(None)}


def statistics(term, data, labels, matrices, ids):
    """The columns of one term, summed over the waves in data["wave"] if there are any.

    `matrices` are arrays whose rows are the actors in `ids`.
    """
    labels, names = list(labels), list(data["id"])
    waves = list(data["wave"]) if "wave" in data else [0] * len(data)
    order = sorted(set(waves))
    team_of = {
        (order.index(w), name): team for w, name, team in zip(waves, names, labels, strict=True)
    }
    place = [ids.index(name) for name in names]
    variables = {name: data[name].to_numpy() for name in data}
    for name, matrix in matrices.items():
        variables[name] = matrix[place] if name == "clubs" else matrix[np.ix_(place, place)]

    def together(i, j):
        now = order.index(waves[i])
        return [
            now - then
            for then in range(now)
            if team_of.get((then, names[i]), "i absent")
            == team_of.get((then, names[j]), "j absent")
        ]

    total = 0
    for wave in order:
        present = [row for row in range(len(data)) if waves[row] == wave]
        groups = defaultdict(list)
        for row in present:
            groups[labels[row]].append(row)
        scope = variables | {"np": np, "nactors": np.full(len(data), len(present))}
        scope |= size_terms() | pair_terms(together) | actor_terms() | group_terms(present)
        statistic, scale = None, 1
        for text in re.split(r":(?! )", term):
            factor = eval(text, scope)
            factor = factor() if callable(factor) else factor
            if isinstance(factor, np.ndarray):
                scale *= factor[present[0]]
            else:
                statistic = factor if statistic is None else statistic @ factor
        total = total + scale * np.array(statistic.total(list(groups.values())), dtype=float)
    return total

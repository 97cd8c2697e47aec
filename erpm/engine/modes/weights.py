"""Estimates how much of a model's weight lies around a partition from which chains cannot leave.

All figures are logs of sums of exp(theta . statistics), without the normalising constant.
"""

import math
from collections.abc import Sequence

import numpy as np

from erpm.data.layout import shuffle_within
from erpm.engine.chains import Chains
from erpm.engine.exact import size_model
from erpm.engine.modes.sortings import Sorting
from erpm.engine.starts import group_numbers
from erpm.engine.taper import log_weights
from erpm.engine.trackers import joint_codes
from erpm.errors import ERPMError
from erpm.runtime.arrays import Floats, Ints

_SHUFFLES = 3
# Multiples of theta. Cooling only deepens an ordered mode, and heating ends at the uniform law.
_COOLING = np.geomspace(1, 3, 5)
_HEATING = np.linspace(1, 0, 13)
_DRAWS_PER_STAGE = 4


class Weigher:
    """Bounds and estimates for one model at one theta."""

    def __init__(
        self,
        chains: Chains,
        theta: Floats,
        time: float,
        sortings: Sequence[Sorting],
        rng: np.random.Generator,
    ) -> None:
        self.chains, self.theta, self.rng, self.sortings = chains, theta, rng, sortings
        self.compiled = chains.plan.compiled
        self.layout = layout = self.compiled.design.layout
        self.thin = max(math.ceil(time / 2), 2)
        self.rows = np.flatnonzero(np.array([b.modelled for b in layout.blocks])[layout.row_blocks])

    def log_weight(self, labels: Ints) -> float:
        """Of a partition, or the mean for several."""
        statistics = self.compiled.statistics(labels)
        return float(np.mean(log_weights(statistics, self.theta, self.chains.taper)))

    def at_most(self, labels: Ints) -> float:
        """As if every partition with as many groups had this one's weight."""
        count = 0.0
        for block in self.layout.modelled_blocks:
            groups = int(labels[block.rows].max()) + 1
            count += block.size * math.log(groups) - math.lgamma(groups + 1) + math.log(block.size)
        return self.log_weight(labels) + count

    def at_least(self, labels: Ints, multiple: float = 1.0) -> float:
        """By Jensen's inequality, over the partitions in which alike actors trade places."""
        layout, best = self.layout, multiple * self.log_weight(labels)
        fixed = [layout.row_blocks, *([] if layout.strata is None else [layout.strata])]
        for alike in [[], *([sorting.classes] for sorting in self.sortings)]:
            classes = joint_codes(fixed + alike)
            shuffled = [shuffle_within(labels, classes, self.rng) for _ in range(_SHUFFLES)]
            energy = multiple * self.log_weight(np.array(shuffled))
            best = max(best, energy + self._log_count(labels, classes))
        return best

    def _log_count(self, labels: Ints, classes: Ints) -> float:
        """Of the partitions whose groups have the same counts by class."""
        from scipy.special import gammaln

        def log_orders(codes: np.ndarray) -> float:
            return float(gammaln(np.unique(codes, return_counts=True)[1] + 1).sum())

        groups, classes = group_numbers(self.layout, labels)[self.rows], classes[self.rows]
        # Sums of random whole numbers tell different compositions apart.
        marks = self.rng.integers(1, 2**32, classes.max() + 1)
        compositions = np.bincount(groups, marks[classes])
        cells = joint_codes([groups, classes])
        return log_orders(classes) - log_orders(cells) - log_orders(compositions[compositions > 0])

    def _anneal(self, labels: Ints, multiples: Floats) -> tuple[float, Ints]:
        """The change in the log sum as theta is scaled, and the partition at the end."""
        chain, energies = self.chains.fork(labels[None]), []
        for multiple in multiples:
            run = chain.run(multiple * self.theta, _DRAWS_PER_STAGE, burnin=2, thin=self.thin)
            energies.append(np.mean(run.statistics @ self.theta))
        means = np.convolve(energies, [0.5, 0.5], "valid")
        return float(means @ np.diff(multiples)), chain.labels[0]

    def by_cooling(self, labels: Ints) -> float:
        """A lower bound that is close for an ordered mode."""
        gain, cooled = self._anneal(labels, _COOLING)
        return max(self.at_least(cooled, _COOLING[-1]) - gain, self.at_least(labels))

    def by_heating(self, labels: Ints) -> tuple[float, Ints] | None:
        """From the uniform law and back. It holds only if the partition returned is in the mode."""
        try:
            uniform = size_model(self.compiled.design, deadline=self.chains.budget.deadline)
        except ERPMError:
            return None
        loss, melted = self._anneal(labels, _HEATING)
        gain, back = self._anneal(melted, _HEATING[::-1])
        count = uniform.log_constant(np.zeros(len(uniform.design.columns)))
        return count + (gain - loss) / 2, back

    def best_single_group(self, labels: Ints, usual: Ints, usual_mass: float) -> float:
        """The log odds that the usual mode gives way to its like with one of these groups in it.

        One large category may outweigh the data although the sorting of all categories does not.
        """
        spare = (usual_mass - self.log_weight(usual)) / len(self.rows)
        best = -math.inf
        for index, block in enumerate(self.layout.blocks):
            if block.modelled:
                (own, sizes), (others, _) = (self._groups(index, x) for x in (labels, usual))
                # What an actor adds to the log sum, of which the groups' count takes a part.
                price = spare + others.sum() / block.size + 1 - len(others) / block.size
                odds = own - sizes * price + sizes**2 / (2 * block.size)
                best = max(best, odds[own > 2 * np.abs(others).max()].max(initial=best))
        return best

    def _groups(self, index: int, labels: Ints) -> tuple[Floats, Ints]:
        """The log weights and sizes of a block's groups."""
        block = self.layout.blocks[index]
        sizes = np.bincount(labels[block.rows])
        members = block.start + np.argsort(labels[block.rows], kind="stable")
        values = self.compiled.group_statistics(index, np.append(0, np.cumsum(sizes)), members)
        return values @ self.theta, sizes

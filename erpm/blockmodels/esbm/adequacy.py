"""Signs that the groups reflect the model's assumptions and not the network."""

import math
from contextlib import suppress

import numpy as np

from erpm.blockmodels.esbm.block_prior import BlockPrior
from erpm.blockmodels.esbm.network import NetworkLikelihood
from erpm.blockmodels.esbm.starts import best_after_pilots, communities
from erpm.blockmodels.esbm.target import PartitionTarget
from erpm.blockmodels.point_estimate import number_by_size
from erpm.data.wording import counted
from erpm.descriptives import adjusted_rand_index
from erpm.runtime.arrays import Ints
from erpm.runtime.threads import OutOfTimeError, run_tasks
from erpm_ext.stop import Stop

_DECISIVE = 10.0  # log units, by which another partition must be the more probable
_ALIKE = 0.7  # the adjusted Rand index above which two partitions tell one story
_HUB_DEGREE, _HUB_RATIO = 20, 4  # a hub's least degree, and its multiple of the median
_DEGREE_GAP = 2.0  # between the mean degrees of two groups
_SAME_PARTNERS = 0.25  # the share of two groups' ties that may go to different places
_OVERDISPERSION = 2.0
_COMPARED_GROUPS = 100
_AUTO = "Pass a='auto', b='auto' to ESBM, which learns the block prior from the network."


def remark_on_prior(
    target: PartitionTarget, labels: Ints, rng: np.random.Generator, deadline: float = math.inf
) -> list[str]:
    """Say so if a short search under a learned block prior finds other and far better groups."""
    assert target.network is not None
    if not len(target.network.values):
        return []
    family = target.network.block_prior.family
    rival = PartitionTarget(
        NetworkLikelihood(target.network.ties, BlockPrior(family, None, None)), target.cohesion
    )
    labels = number_by_size(labels)

    def search(stop: Stop) -> list[str]:
        found = best_after_pilots(rival, [labels, communities(rival, rng, stop)], rng, stop)
        if stop.requested or adjusted_rand_index(found, labels) > _ALIKE:
            return []
        if rival.log_density(found) - rival.log_density(labels) < _DECISIVE:
            return []
        return [
            f"The default block prior, a=1 and b=1, decides this answer. It gives about "
            f"{counted(int(labels.max()) + 1, 'group')}, where a prior that suits the network "
            f"gives about {found.max() + 1}, which fit far better. {_AUTO}"
        ]

    with suppress(OutOfTimeError):
        return run_tasks([search], 1, deadline=deadline)[0]
    return [f"max_time left no time to check whether the block prior decides the answer. {_AUTO}"]


def remark_on_hubs(network: NetworkLikelihood, labels: Ints) -> list[str]:
    """Say so if there are hubs, and the groups are either sorted by degree or fail to fit it."""
    degrees, labels = network.ties.degrees(), number_by_size(labels)
    if degrees.max() < _HUB_DEGREE:
        return []
    median = np.median(degrees[degrees > 0])
    if degrees.max() < _HUB_RATIO * median:
        return []
    means = np.bincount(labels, degrees) / np.bincount(labels)
    dispersion = np.mean((degrees - means[labels]) ** 2 / np.maximum(means[labels], 1))
    ends = np.minimum(labels, _COMPARED_GROUPS)[np.array(network.ties.tied)]
    partners = np.zeros((min(len(means), _COMPARED_GROUPS + 1),) * 2)
    np.add.at(partners, (ends.ravel(), ends[::-1].ravel()), 1)
    partners /= np.maximum(partners.sum(axis=1, keepdims=True), 1)
    alike = np.abs(partners[:, None] - partners).sum(axis=2) / 2 < _SAME_PARTNERS
    means = means[: len(partners)]
    if dispersion < _OVERDISPERSION and not (alike & (means[:, None] > _DEGREE_GAP * means)).any():
        return []
    return [
        f"The network has hubs: the largest degree is {degrees.max()}, and the median {median:g}. "
        "ESBM then groups nodes by how many ties they have, as well as by whom they have them "
        "with. To correct for degree, use DCSBM(network) or CRMSBM(network)."
    ]

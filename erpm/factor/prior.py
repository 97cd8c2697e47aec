"""The settings of the cumulative shrinkage prior."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ShrinkagePrior:
    """Checked hyperparameters, in the units of the items as fitted."""

    alpha: float
    slab_shape: float
    slab_scale: float
    spike_variance: float
    noise_shape: float
    noise_scale: float
    max_factors: int

    @property
    def slab_variance(self) -> float:
        """The squared scale of the Student slab; the variance of the variational method's slab."""
        return self.slab_scale / self.slab_shape

"""Maximum likelihood by simulation."""

from erpm.estimation.simulated.estimator import fit_by_simulation

__all__ = ["fit_by_simulation"]

"""Pseudo-likelihood: the odds of the observed partition against those one move away."""

from erpm.estimation.pseudo.estimator import fit_pseudo

__all__ = ["fit_pseudo"]

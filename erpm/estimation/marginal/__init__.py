"""Random coefficients, by the marginal likelihood."""

from erpm.estimation.marginal.estimator import cost_of_marginal, fit_marginal

__all__ = ["cost_of_marginal", "fit_marginal"]

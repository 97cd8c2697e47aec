"""Random coefficients, by the marginal likelihood."""

from erpm.estimation.marginal.estimator import FEWEST_SERIES, cost_of_marginal, fit_marginal

__all__ = ["FEWEST_SERIES", "cost_of_marginal", "fit_marginal"]

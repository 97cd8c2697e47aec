"""The exact fit of a model's size terms by themselves."""

import numpy as np

from erpm.engine.exact import size_model
from erpm.errors import ERPMError
from erpm.estimation.exact import maximize
from erpm.runtime.arrays import Bools, Floats
from erpm.terms.design import Design


def fit_sizes(
    design: Design, target: Floats, theta: Floats, free: Bools, deadline: float
) -> Floats | None:
    """Theta with its free size terms fitted as if they were alone, or None if they cannot be."""
    sizes = design.size_sums
    if not (free & sizes).any():
        return None
    try:
        exact = size_model(design, deadline=deadline)
        fit = maximize(exact, target[sizes], np.where(free, 0.0, theta)[sizes], free[sizes])
    except ERPMError:
        return None
    fitted = theta.copy()
    fitted[sizes] = fit.params
    return fitted if fit.converged else None

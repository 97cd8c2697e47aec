"""What must hold before a likelihood is maximised."""

import numpy as np

from erpm.engine.compiled import CompiledModel
from erpm.estimation.existence import check_finite
from erpm.estimation.fit import Request
from erpm.estimation.identification import check_identification


def check_estimable(compiled: CompiledModel, request: Request) -> None:
    """Raise if terms are constant or collinear, or an estimate is provably infinite."""
    free, prior = request.free, request.prior
    fixed = np.where(free, 0.0, request.theta)
    identified, finite = free.copy(), free.copy()
    if prior is not None:
        identified[free], finite[free] = ~prior.proper, ~prior.covers
    if identified.any():
        check_identification(compiled, identified, fixed, deadline=request.deadline)
    if finite.any():
        check_finite(compiled, finite, fixed, deadline=request.deadline)

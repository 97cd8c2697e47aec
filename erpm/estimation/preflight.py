"""What must hold before a likelihood is maximised."""

import numpy as np

from erpm.engine.compiled import CompiledModel
from erpm.engine.completions import completed
from erpm.errors import IdentificationError, InfiniteEstimateError
from erpm.estimation.existence import check_finite
from erpm.estimation.existence.identification import check_identification
from erpm.estimation.fit import Request


def check_estimable(compiled: CompiledModel, request: Request) -> None:
    """Raise if terms are constant or collinear, or an estimate is provably infinite."""
    free, prior = request.free, request.prior
    fixed = np.where(free, 0.0, request.theta)
    identified, finite = free.copy(), free.copy()
    if prior is not None:
        identified[free], finite[free] = ~prior.proper, ~prior.covers
    if compiled.design.layout.unknown is not None:
        # Whether an estimate is finite depends on all completions, so one of them proves nothing.
        compiled, finite[:] = completed(compiled.design), False
    try:
        if identified.any():
            check_identification(compiled, identified, fixed, deadline=request.deadline)
        if finite.any():
            check_finite(compiled, finite, fixed, deadline=request.deadline)
    except (IdentificationError, InfiniteEstimateError) as error:
        if prior is not None and not prior.jeffreys:
            # The checks took the parameters that have a prior for fixed, and so did their advice.
            cause = str(error).split(". ")[0].rstrip(".")
            error.args = (f"{cause}. The dict in prior= leaves that out, so add it there.",)
        raise

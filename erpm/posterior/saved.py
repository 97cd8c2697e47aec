"""How a posterior is written: the record of its mode, and its draws."""

import numpy as np

from erpm.bayes.saved import SavedRun, run_record
from erpm.report.saved import SAVED_FIT, check_saved
from erpm.report.saved.archive import require
from erpm.report.saved.fields import WHOLE, Many

POSTERIOR = "posterior"


def _check(run: SavedRun) -> None:
    mode = run.setup
    check_saved(mode)
    require(mode.fit.prior is not None, "the prior is missing")
    names, traces = np.array(mode.design.names)[mode.fit.free].tolist(), run.chains.traces
    require(list(traces) == names, "the draws do not match the parameters")
    require(all(np.isfinite(trace).all() for trace in traces.values()), "a draw is not finite")


POSTERIOR_FILE = run_record(SAVED_FIT, Many(WHOLE), _check)

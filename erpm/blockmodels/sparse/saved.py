"""The saved file of a sparse block model."""

from erpm.bayes.saved import Packed, SavedRun, run_record
from erpm.blockmodels.saved import OBSERVED, require_traces
from erpm.blockmodels.sparse.sampling import State
from erpm.blockmodels.sparse.settings import TITLES, SparseSetup
from erpm.report.saved.archive import require
from erpm.report.saved.fields import ANY, TEXT, WHOLE, Many, Maybe, Named, Record


def _check(saved: SavedRun) -> None:
    n = saved.setup.observed.ties.n
    require(saved.setup.name in TITLES, "the model is unknown")
    require_traces(saved)
    for state in saved.chains.states:
        count = len(state.rates)
        sound = len(state.labels) == state.weights.shape[1] == n and len(state.weights) in (1, 2)
        sound &= (
            state.rates.shape[1] == count and 0 <= state.labels.min() <= state.labels.max() < count
        )
        require(sound, "a draw does not match the nodes")


_SETUP = Record(
    SparseSetup,
    name=("name", TEXT),
    network=("observed", OBSERVED),
    nblocks=("nblocks", Maybe(WHOLE)),
    priors=("priors", Named(ANY)),
    chosen_nblocks=("chosen_nblocks", Maybe(WHOLE)),
)
_STATE = Record(
    State,
    labels=("labels", Packed("i", 1)),
    weights=("weights", Packed("f", 2)),
    rates=("rates", Packed("f", 2)),
    unseen=("unseen", ANY),
)
SPARSE_FILE = run_record(_SETUP, Many(_STATE), _check)

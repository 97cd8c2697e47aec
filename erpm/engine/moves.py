"""The table of moves. Their code is in erpm_ext/sampler/, where moves.pyx gives each a number.

One step of a move may put at most one proposal to the test: a probe has one row for each step.
"""

from typing import NamedTuple


class Move(NamedTuple):
    name: str
    first_share: float  # of the proposals, before any tuning
    needs: tuple[str, ...] = ()  # what must hold of a block for the move to change it
    # Shares of the work that tuning cannot take away, for slow modes that the change in one step
    # does not reveal: in any case, and if the statistics would not show a stuck number of groups.
    reserved: float = 0.0
    reserved_if_unseen: float = 0.0
    guided: bool = False  # it comes once for each guide
    cost: float = 1.0  # how many times its first share of the proposals it may have of the work
    reserved_if_slow: float = 0.0  # where chains are slow for a reason that no one step shows


_COUNT, _LARGE = "count varies", "large groups"

MOVES = (
    Move("transfer", 1.0, ("sizes vary",)),
    Move("solo", 1.0, (_COUNT, "singles"), reserved_if_unseen=0.05),
    Move("swap", 1.0),
    Move("merge/split", 0.3, (_COUNT, "can split"), reserved_if_unseen=0.05),
    Move("regroup", 0.5, (_COUNT, "no singles"), reserved_if_unseen=0.15),
    Move("redraw", 0.02, ("sizes vary",), reserved=0.03, reserved_if_unseen=0.3),
    Move("resize", 0.01, ("sizes vary", _LARGE), cost=50),
    Move("open/close", 0.01, (_COUNT, _LARGE), reserved_if_unseen=0.05, cost=50),
    Move("trade sizes", 0.01, ("fixed unequal sizes", _LARGE), 0.03, 0.03, reserved_if_slow=0.4),
    Move("rotate", 0.05, ("bans",), reserved=0.2, reserved_if_unseen=0.1),
    Move("transfer", 1.0, ("sizes vary",), guided=True),
    Move("solo", 1.0, (_COUNT, "singles"), guided=True),
    Move("swap", 1.0, guided=True),
    Move("merge/split", 0.3, (_COUNT, "can split"), guided=True),
    Move("gather/shatter", 0.6, (_COUNT, "singles"), guided=True),
)

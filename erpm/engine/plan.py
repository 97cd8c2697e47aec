"""Decides how the sampler evaluates each term, and which moves it has."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from erpm.data.layout import Block, Layout
from erpm.engine.compiled import CompiledModel
from erpm.engine.guides import find_guides
from erpm.engine.moves import MOVES, Move
from erpm.engine.starts import SCANNED_START, group_range
from erpm.engine.trackers import (
    attribute,
    choose_tracker,
    joint_codes,
    reads_attributes,
    tally_size,
)
from erpm.runtime.arrays import Floats, Ints, commonest_first, runs_of_equals
from erpm.terms.design import Column
from erpm.terms.kernels import KernelRecord
from erpm_ext.sampler import moves as compiled_moves
from erpm_ext.sampler.plan import Plan

# Tables of these widths stay in the processor's fast caches.
SMALL_BLOCK = 200
MOST_KINDS = 400
# The state of a larger block does not, so its chains fetch memory ahead of their steps.
CACHED_BLOCK = 10_000
# Above this mean degree, looking up a group's members beats walking an actor's ties.
MOST_TIES = 50
# Where the mean actor's group is larger, trackers are quicker than summing links to its members.
FOLDED_SIZE = 20


@dataclass(frozen=True)
class SamplerPlan:
    """What all chains on one model share."""

    compiled: CompiledModel
    kernel: Plan
    moves: tuple[Move, ...]  # with the guided ones named after their guides
    largest_start: int  # the largest group in which steps are still affordable

    @property
    def first_shares(self) -> Floats:
        """The mix of moves before any tuning."""
        shares = np.array([move.first_share for move in self.moves])
        return shares / shares.sum()


class _Strata(NamedTuple):
    """The fields of the `Strata` struct in erpm_ext/sampler/state.pxd."""

    codes: Ints
    begin: Ints
    end: Ints
    rows: Ints


def make_plan(compiled: CompiledModel) -> SamplerPlan:
    layout = compiled.design.layout
    blocks = layout.modelled_blocks
    smallest = max(min(block.limits.min_size for block in blocks), 2)
    paired_sizes = slice(smallest, max(block.limits.max_size for block in blocks) + 1)
    columns, records = compiled.design.columns, compiled.records
    weights = [_link_weight(column, paired_sizes) for column in columns]
    roles = [_role(*term, layout.n_rows) for term in zip(columns, records, weights, strict=True)]
    kinds, representatives = _assign_kinds(records, roles, layout.n_rows)
    tied = [r.factors[0] for r, role in zip(records, roles, strict=True) if role == "ties"]
    ties = sum(map(_pattern, tied), csr_array((layout.n_rows,) * 2))
    trackers = [choose_tracker(record, layout) for record in records]

    guides = find_guides(compiled)
    moves = [move for move in MOVES if not move.guided]
    entries = [_move_entry(move, -1) for move in moves]
    for index, guide in enumerate(guides):
        for move in (move for move in MOVES if move.guided):
            name, share = f"{move.name} by {guide.name}", move.first_share / len(guides)
            moves.append(move._replace(name=name, first_share=share))
            entries.append(_move_entry(move, index))
    kernel = Plan(
        compiled.kernels,
        blocks=np.array([_block_row(b, x) for b, x in enumerate(layout.blocks) if x.modelled]),
        roles=roles,
        link_weights=[weight or 0.0 for weight in weights],
        kinds=kinds,
        representatives=representatives,
        tie_offsets=ties.indptr,
        tie_targets=ties.indices,
        trackers=trackers,
        folded_size=FOLDED_SIZE,
        tally_size=tally_size(trackers),
        strata=_strata(layout),
        guides=guides,
        moves=np.array(entries),
    )
    scans = any(
        tracker.method in ("scanned", "saturated", "recomputed")
        and role not in ("sizes", "overall")
        for tracker, role in zip(trackers, roles, strict=True)
    )
    return SamplerPlan(compiled, kernel, tuple(moves), SCANNED_START if scans else layout.n_rows)


def _move_entry(move: Move, guide: int) -> list[int]:
    """The fields of the `MoveEntry` struct in erpm_ext/sampler/plan.pxd."""
    code = compiled_moves.MOVES[f"guided {move.name}" if move.guided else move.name]
    return [code, guide, sum(compiled_moves.CONDITIONS[need] for need in move.needs)]


def _strata(layout: Layout) -> _Strata | None:
    if layout.strata is None:
        return None
    rows, begin, end = runs_of_equals(joint_codes([layout.row_blocks, layout.strata]))
    return _Strata(layout.strata, begin, end, rows)


def _block_row(index: int, block: Block) -> list[int]:
    """The fields of the `Block` struct in erpm_ext/sampler/plan.pxd."""
    limits = block.limits
    sizes = [limits.min_size, limits.max_size]
    # Tight bounds let the sampler skip the moves that could never succeed.
    groups = group_range(block)
    flags = [limits.sizes is not None, block.size <= SMALL_BLOCK, block.size > CACHED_BLOCK]
    return [index, block.start, block.stop, *sizes, *groups, *flags]


def _link_weight(column: Column, paired_sizes: slice) -> float | None:
    """The column's size weight, if it is the same for all groups that hold a pair."""
    weights = column.size_weights[paired_sizes]
    if len(weights) == 0:
        return 0.0
    return float(weights[0]) if (weights == weights[0]).all() else None


def _role(column: Column, record: KernelRecord, link_weight: float | None, n_rows: int) -> str:
    if not column.is_sum:
        return "overall"
    if column.is_size_sum:
        return "sizes"
    if record.family != "Pairs" or link_weight is None:
        return "tracked"
    first = record.factors[0]
    sparse = first.indices is not None and len(first.indices) <= MOST_TIES * n_rows
    return "ties" if first.family == "Tie" and sparse else "direct"


def _assign_kinds(records: list[KernelRecord], roles: list[str], n_rows: int) -> tuple[Ints, Ints]:
    """Sort actors into kinds with equal attributes, and move the terms on those into the table.

    Returns each row's kind and one row of each kind. Attributes with fewest values go in first.
    """
    readings = {
        k: joint_codes([attribute(factor) for factor in record.factors])
        for k, record in enumerate(records)
        if roles[k] == "direct" and reads_attributes(record.factors)
    }
    kinds: Ints = np.zeros(n_rows, dtype=np.int64)
    for k in sorted(readings, key=lambda k: readings[k].max()):
        refined = joint_codes([kinds, readings[k]])
        if refined.max() < MOST_KINDS:
            kinds, roles[k] = refined, "table"
    # Numbering the commonest kinds first gathers the table's busy entries in few cache lines.
    kinds = commonest_first(kinds)
    return kinds, np.unique(kinds, return_index=True)[1]


def _pattern(tie: KernelRecord) -> csr_array:
    assert tie.indices is not None
    assert tie.offsets is not None
    shape = (len(tie.offsets) - 1,) * 2
    return csr_array((np.ones(len(tie.indices)), tie.indices, tie.offsets), shape=shape)

"""The single moves from the observed partition, with the changes that they make."""

from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from erpm.engine.compiled import CompiledModel
from erpm.estimation.fit import DEFAULT_TOL, Request
from erpm.estimation.pseudo.guides import Guides, guides_of
from erpm.estimation.pseudo.membership import Membership, membership_of
from erpm.runtime.arrays import Bools, Floats, Ints
from erpm.runtime.progress import Progress
from erpm.runtime.seeds import kernel_seed, stream
from erpm.runtime.threads import run_tasks
from erpm_ext.pseudo.changes import Changes, work_per_move
from erpm_ext.pseudo.moves import MoveLister
from erpm_ext.stop import Stop

# A tol below the default raises the next two limits.
_USUAL_MOVES = 1_500_000
_USUAL_WORK = 4e9  # in the rough nanoseconds of `work_per_move`
_FITTING_WORK_PER_CHANGE = 100  # to maximise, and for the standard errors
_WORK_PER_GUIDE = 50  # to find how often it gives a move
_LEAST_WORK_PER_ACTOR = 10_000
_LEAST_MOVES_PER_ACTOR = 8  # fewer would widen the standard errors by more than a tenth or so
_MOST_NUMBERS = 60_000_000  # held for all moves together, which bounds the memory
_NUMBERS_BESIDE_CHANGES = 3
_MOVES_PER_DRAW = 4  # two halves, each uniform and guided
_MOVES_PER_TASK = 100_000


@dataclass(frozen=True, eq=False)
class Moves:
    """Moves that stand for all transfers and swaps. Each array has one entry for each move."""

    changes: Floats  # with a column for each statistic
    weights: Floats
    actors: Ints
    sources: Ints  # the actor's group, numbered through all blocks
    targets: Ints  # the group that it goes to, or -1 to be alone
    halves: Ints  # 1 and -1 for two independent samples, and 0 where no move was left out

    def where(self, keep: Bools) -> "Moves":
        if keep.all():
            return self
        return Moves(*(getattr(self, field.name)[keep] for field in fields(self)))


def _moves_wanted(n_actors: int, tol: float) -> float:
    return max(_USUAL_MOVES * (DEFAULT_TOL / tol) ** 2, _LEAST_MOVES_PER_ACTOR * n_actors)


def _most_moves(compiled: CompiledModel) -> float:
    return _MOST_NUMBERS / (len(compiled.design.columns) + _NUMBERS_BESIDE_CHANGES)


def has_room_for_more(compiled: CompiledModel, tol: float) -> bool:
    """Whether a smaller `tol` would give a sample at least twice as large."""
    return 2 * _moves_wanted(compiled.design.layout.n_modelled, tol) < _most_moves(compiled)


def _draws_per_actor(
    compiled: CompiledModel, membership: Membership, guides: Guides, tol: float
) -> float:
    """As many as `tol` asks for, within limits that keep a fit to seconds."""
    n = len(membership.modelled_rows)
    sizes = np.diff(membership.starts)[membership.modelled_groups].astype(float)
    effort = (DEFAULT_TOL / tol) ** 2
    work = work_per_move(compiled.kernels, membership.groups, sizes @ sizes / n)
    work += _FITTING_WORK_PER_CHANGE * len(compiled.design.columns)
    work += _WORK_PER_GUIDE * len(guides.lists) / len(membership.groups)
    moves = min(
        _moves_wanted(n, tol),
        max(_USUAL_WORK * max(effort, 1), _LEAST_WORK_PER_ACTOR * n) / work,
        _most_moves(compiled),
    )
    kinds = 1 if all(b.limits.sizes for b in compiled.design.layout.modelled_blocks) else 2
    return moves / (n * kinds * _MOVES_PER_DRAW)


def list_moves(compiled: CompiledModel, request: Request, progress: Progress) -> Moves:
    """Return all moves that change a free statistic and are not forbidden, or a sample of them."""
    membership = membership_of(compiled.design.layout)
    guides = guides_of(compiled.resolved, membership)
    changes = Changes(compiled.kernels, membership)
    run_tasks([partial(changes.prepare, membership.modelled_groups)], 1, deadline=request.deadline)
    draws = _draws_per_actor(compiled, membership, guides, request.tol)
    forbidding = ~request.free & (request.theta == -np.inf)
    done = []

    def task(actors: Ints, seed: int, stop: Stop) -> Moves:
        found, weights = MoveLister(membership, guides, draws, seed).moves_of(actors, stop)
        made = changes.of_moves(found, stop)
        keep = made[:, request.free].any(axis=1) & ~(made[:, forbidding] > 0).any(axis=1)
        movers, targets, _, halves = found.T
        done.append(len(actors))
        moves = Moves(made, weights, movers, membership.groups[movers], targets, halves)
        return moves.where(np.asarray(keep))

    rows, rng = membership.modelled_rows, stream(request.seed, "pseudo")
    per_actor = min(_MOVES_PER_DRAW * draws, int(np.diff(membership.pool_starts).max()))
    count = min(1 + int(len(rows) * per_actor / _MOVES_PER_TASK), len(rows))
    parts = run_tasks(
        [partial(task, actors, kernel_seed(rng)) for actors in np.array_split(rows, count)],
        1 if compiled.calls_python else request.n_jobs,
        deadline=request.deadline,
        tick=lambda: progress.show(0.7 * sum(done) / len(rows), "listing moves"),
    )
    return Moves(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Moves)))

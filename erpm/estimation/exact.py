"""Maximum likelihood on exact moments."""

import math
from dataclasses import dataclass

import numpy as np

from erpm.engine.exact import ExactModel
from erpm.estimation.cone import endless_ascent, rounding
from erpm.estimation.existence.messages import infinite_estimate
from erpm.estimation.parameters import refuse_forbidden_data
from erpm.runtime.arrays import Bools, Floats
from erpm.runtime.threads import OutOfTimeError

_MOST_EVALUATIONS = 400
_SETTLED = 1e-12  # squared distance to the maximum, in standard errors
_NEARLY_SETTLED = 1e-8  # enough, once rounding stops further progress
_NEAR, _SLOW_SHRINKAGE = 0.1, 0.2  # so near, a step that leaves this share of the distance is slow
_UNDERFLOW, _SINGULAR = 1e-300, 1e-14  # of a variance, and of an eigenvalue of correlations
_ROUNDINGS = 4  # the error of a log-likelihood, in those of one sum over the rows
# A Newton step proves the maximum finite only if the covariance is this far above rounding.
_TRUSTED, _AMPLE_VARIATION = 1e-10, 0.1
# Shares of the promised gain at which a step is taken, and the trust region shrinks or grows.
_ACCEPTED_GAIN, _POOR_GAIN, _GOOD_GAIN, _RESIZING = 0.05, 0.25, 0.7, 4
_WIDEST, _WILD = 10, 1e6  # a trust region and a step, in multiples of the present log weights
_SHORTEST_STEP, _MOST_HALVINGS = 1e-14, 100


@dataclass(frozen=True, eq=False)
class ExactFit:
    """Where the search ended. Arrays cover all columns, and hold NaN if nothing was computed."""

    params: Floats
    mean: Floats  # of the statistics
    cov: Floats  # of the statistics
    loglike: float
    converged: bool
    path: Floats  # the parameters after each step, from the start


@dataclass(frozen=True, eq=False)
class _Point:
    theta: Floats
    mean: Floats
    cov: Floats
    loglike: float
    error: float  # of the log-likelihood, from rounding


def _solve(matrix: Floats, vector: Floats) -> tuple[Floats | None, float]:
    """Solve on the scale of correlations. Also returns their smallest eigenvalue."""
    variances = np.diag(matrix)
    if not (variances > _UNDERFLOW).all():
        return None, 0.0
    scale = np.sqrt(variances)
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    if not values[0] > _SINGULAR:
        return None, 0.0
    return vectors @ (vector / scale @ vectors / values) / scale, values[0]


class _Search:
    """Newton's method within a trust region, measured by what a step can do to a log weight."""

    def __init__(self, exact: ExactModel, observed: Floats, start: Floats, free: Bools) -> None:
        self.exact, self.observed, self.free = exact, observed, free
        self.n_rows = exact.design.layout.n_modelled
        self.path = [start]
        unknown = np.full(len(start), np.nan)
        self.point = _Point(start, unknown, np.outer(unknown, unknown), math.nan, 0.0)
        self.finite = False

    def evaluate(self, theta: Floats) -> _Point:
        log_constant, mean, cov = self.exact.moments(theta)
        terms = np.where(theta == -np.inf, 0.0, theta) * self.observed
        error = _ROUNDINGS * rounding(self.n_rows) * (abs(log_constant) + np.abs(terms).sum() + 1)
        return _Point(theta, mean, cov, float(terms.sum() - log_constant), error)

    def move(self, point: _Point) -> None:
        self.point = point
        self.path.append(point.theta)

    def widen(self, values: Floats) -> Floats:
        full = np.zeros(len(self.free))
        full[self.free] = values
        return full

    def require_finite(self) -> None:
        """Decide by the max-plus recursion whether a maximum exists, unless that is known."""
        if self.finite:
            return
        theta, free = self.point.theta, self.free
        ascent = endless_ascent(
            lambda direction: self.exact.extreme(self.widen(direction), theta)[1][free],
            self.observed[free],
            np.zeros((0, free.sum())),
            rounding(self.n_rows),
        )
        if ascent is not None:
            design = self.exact.design
            raise infinite_estimate(design, self.observed, theta, free, ascent.widened(free))
        self.finite = True

    def run(self) -> bool:
        self.point = self.evaluate(self.point.theta)
        if not self.free.any():
            return True
        spread = self.exact.spread()[self.free]
        spread[spread == 0] = 1.0
        radius, previous, slow_steps, restarted = math.inf, math.inf, 0, False
        for _ in range(_MOST_EVALUATIONS):
            point = self.point
            gradient = (self.observed - point.mean)[self.free]
            cov = point.cov[np.ix_(self.free, self.free)]
            newton, conditioning = _solve(cov, gradient)
            distance = math.inf if newton is None else float(gradient @ newton)
            if newton is None and not restarted:  # as from a start far out
                restarted, origin = True, self.evaluate(np.where(self.free, 0.0, point.theta))
                if origin.loglike > point.loglike:
                    self.move(origin)
                    continue
            # If a Newton step changes no log weight by 1, then the chances times one plus that
            # change are positive and give the observed mean, so the maximum is finite.
            if newton is not None and np.abs(newton) @ spread < 0.5:
                variation = (np.diag(cov) * (self.n_rows / spread) ** 2).min()
                self.finite |= bool(conditioning * min(variation, _AMPLE_VARIATION) > _TRUSTED)
            # Towards infinity each step divides the distance by e; near a maximum it squares it.
            slow_steps += _SLOW_SHRINKAGE * previous < distance < min(_NEAR, previous)
            settled = distance < _SETTLED or previous / 2 < distance < _NEARLY_SETTLED
            if settled or newton is None or slow_steps > 2:
                self.require_finite()
            if settled:
                return True
            reach = self.n_rows + float(np.abs(point.theta[self.free]) @ spread)
            if newton is None or radius < math.inf:
                radius = min(radius, _WIDEST * reach)
            if newton is not None and np.abs(newton) @ spread <= radius:
                step = newton
            else:
                step = _damped_step(cov, gradient, spread, radius)
            length = float(np.abs(step) @ spread)
            if not length > _SHORTEST_STEP:
                break
            if length > _WILD * reach:
                radius = length / 2  # too wild to be worth computing
                continue
            trial = self.evaluate(point.theta + self.widen(step))
            promised = gradient @ step - step @ cov @ step / 2
            gained = trial.loglike - point.loglike + point.error
            if gained > _ACCEPTED_GAIN * promised:
                self.move(trial)
                previous = distance if step is newton else math.inf
            if gained < _POOR_GAIN * promised:
                radius = length / _RESIZING
            elif gained > _GOOD_GAIN * promised:
                radius = max(radius, _RESIZING * length)
        self.require_finite()
        return False


def _damped_step(cov: Floats, gradient: Floats, spread: Floats, radius: float) -> Floats:
    """Return a Levenberg-Marquardt step whose length is a little under the radius."""
    damping = np.abs(gradient / spread).sum() / radius
    if damping == 0:
        return np.zeros(len(gradient))
    step = gradient / spread**2 / damping
    damping *= 2 * math.sqrt(len(gradient))  # so that the first try is within the radius
    for _ in range(_MOST_HALVINGS):
        longer = _solve(cov + np.diag(damping * spread**2), gradient)[0]
        if longer is None or np.abs(longer) @ spread > radius:
            break
        step, damping = longer, damping / 2
    return step


def maximize(exact: ExactModel, observed: Floats, start: Floats, free: Bools) -> ExactFit:
    """Maximise the exact likelihood over the free parameters; the others keep their start.

    If the model's deadline passes, the best point so far comes back with ``converged=False``.

    Raises
    ------
    InfiniteEstimateError
        If the max-plus recursion proves that there is no finite maximum.
    """
    observed, free = np.asarray(observed, dtype=float), np.asarray(free, dtype=bool)
    start = np.where(free & ~np.isfinite(start), 0.0, start)
    refuse_forbidden_data(exact.design, start, observed)
    search = _Search(exact, observed, start, free)
    try:
        converged = search.run()
    except OutOfTimeError:
        converged = False
    point = search.point
    return ExactFit(
        point.theta, point.mean, point.cov, point.loglike, converged, np.array(search.path)
    )

"""Maximises the marginal likelihood on simulated statistics.

All series are simulated together, each at coefficients of its own. Short runs first bring those
near the series' modes. Then runs at the modes, and either side of them, are reweighted to give
each series' likelihood wherever the quadrature needs it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from erpm.engine.chains import Budget, Chains
from erpm.engine.compiled import CompiledModel
from erpm.engine.plan import make_plan
from erpm.engine.sampling import LONGEST_TIME, batch_spans, warm_up_work
from erpm.engine.series import scaled_columns, series_statistics
from erpm.engine.starts import usual_starts
from erpm.engine.tuning import warm_up
from erpm.estimation.climbing import Climb
from erpm.estimation.fit import Request, invert
from erpm.estimation.marginal.likelihoods import Quadratic, Reweighted
from erpm.estimation.marginal.quadrature import Marginal, MarginalPoint
from erpm.runtime.arrays import Bools, Floats
from erpm.runtime.montecarlo import Estimate, autocorrelation_time, effective_size, split_rhat
from erpm.runtime.progress import Progress
from erpm.runtime.seeds import stream

_MOST_APPROACHES, _MOST_REFINEMENTS = 25, 8
_FEWEST_DRAWS = 200  # of a run, over all chains
_FIRST_REACH = 3.0  # of a series' first step, in standard deviations of its statistics
_NEAR = 1.0  # reweighting is trusted for a mode this many of those from the draws
_FLOOR = 0.05  # share of a series' first variances that steadies its later ones
_BATCHES = 4  # of each series' draws; the spread of their scores gives the Monte Carlo error
_SMALL_SD = 0.5  # in the standard errors of one series; a search from nearer 0 would stall there
_DRAWS_PER_PARAMETER, _BURNIN_TIMES, _LEAST_BURNIN = 30, 5, 4
_WIDENING = 1.5  # of a reach that held back a step in the same direction as the last
_SPARE, _GROWTH = 1.3, (1.25, 25)  # the next run, over what `tol` needs and over the last run


@dataclass(frozen=True, eq=False)
class Precision:
    """How well the simulations determine a solution. Arrays cover its parameters."""

    mcse: Floats
    ratios: Floats
    ess: Floats  # this and `rhat` cover the active columns
    rhat: Floats
    shift: Estimate  # as in `MarginalPoint`


class SimulatedSearch:
    """A search in progress. If a limit cuts it short, its attributes hold the best so far."""

    def __init__(
        self,
        compiled: CompiledModel,
        marginal: Marginal,
        theta: Floats,
        active: Bools,
        request: Request,
        budget: Budget,
        progress: Progress,
    ) -> None:
        self._compiled, self._marginal, self._theta = compiled, marginal, theta
        self._active, self._tol, self._budget, self._progress = (
            active,
            request.tol,
            budget,
            progress,
        )
        self._rng, layout = stream(request.seed, "random coefficients"), compiled.design.layout
        assert layout.groups is not None
        self._observed = series_statistics(compiled, layout.groups)[:, active]
        self._starts = usual_starts(layout, request.chains, self._rng)
        self._chains: Chains | None = None
        self._time = 1.0  # sweeps for each effective draw
        self.climbs: list[Climb[MarginalPoint]] = []
        self.precision: Precision | None = None

    @property
    def acceptance(self) -> dict[str, tuple[float, float]]:
        return {} if self._chains is None else self._chains.acceptance

    def _gaps(self, coefficients: Floats, draws: int, *, tune: bool = False) -> Floats:
        """Simulated less observed statistics, as series by chains by draws by active columns."""
        design, active = self._compiled.design, np.flatnonzero(self._active)
        own = dict(zip(active.tolist(), scaled_columns(design, active, coefficients), strict=True))
        columns = tuple(own.get(k, column) for k, column in enumerate(design.columns))
        plan = make_plan(CompiledModel(replace(design, columns=columns)))
        theta, last = np.where(self._active, 1.0, self._theta), self._chains
        self._chains = chains = Chains(plan, self._starts, self._rng, self._budget)
        if tune or last is None:
            warmed = warm_up(chains, theta, warm_up_work(chains.n_rows), monitors=False)
            self._time = min(warmed.sweeps_per_draw, LONGEST_TIME)
        else:
            chains.shares = last.shares
        # Chains start from the data each time, so that none stays where an earlier step threw it.
        chains.run(theta, 0, burnin=math.ceil(_BURNIN_TIMES * self._time) + _LEAST_BURNIN)
        thin, batches = max(int(self._time / 2), 1), []
        each = _BATCHES * math.ceil(draws / len(chains) / _BATCHES)
        for _, count in batch_spans(each, len(chains) * design.layout.n_rows):
            labels = chains.run(theta, count, thin=thin, keep_labels=True).labels
            assert labels is not None
            batches.append(series_statistics(self._compiled, labels)[..., self._active])
        gaps = np.concatenate(batches, axis=1) - self._observed
        self._time = thin * float(autocorrelation_time(gaps.sum(axis=2)).max())
        return np.moveaxis(gaps, 2, 0)

    def run(self, start: Floats, units: Floats) -> bool:
        """Search from some parameters. `units` are standard errors within one series."""
        self._least_sd = _SMALL_SD * units
        return self._approach(start) and self._refine()

    def _maximize(self, likelihoods: list, last: Floats) -> MarginalPoint:
        common, sd = np.split(last, [self._marginal.n_free])
        start = np.r_[common, np.maximum(np.abs(sd), self._least_sd)]
        self.climbs.append(self._marginal.maximize(likelihoods, start))
        return self.climbs[-1].top

    def _approach(self, params: Floats) -> bool:
        """Step each series towards its mode. Its reach grows while its steps agree."""
        places = np.tile(self._marginal.common(params), (len(self._observed), 1))
        reach, last_steps, floor = np.full(len(places), _FIRST_REACH), 0 * places, None
        draws = max(_FEWEST_DRAWS, _DRAWS_PER_PARAMETER * places.shape[1])
        self._budget.on_progress = lambda _: self._progress.show(0.0, "approaching the estimate")
        for number in range(_MOST_APPROACHES):
            gaps = self._gaps(places, draws, tune=number == 2)
            covs = _covariances(gaps)
            floor = _FLOOR * covs if floor is None else floor
            covs += floor
            quadratics = list(map(Quadratic, places, -gaps.mean(axis=(1, 2)), covs))
            point = self._maximize(quadratics, params)
            params, steps = point.params, point.modes - places
            lengths = _products(steps, covs, steps) ** 0.5
            if lengths.max() < 2 * _NEAR and number > 0:
                return True
            agreement = _products(steps, covs, last_steps)
            reach *= np.where(agreement < 0, 0.5, np.where(lengths > reach, _WIDENING, 1.0))
            reach = np.maximum(reach, _NEAR)
            last_steps = steps * (reach / np.maximum(lengths, reach))[:, None]
            places = places + last_steps
        return False

    def _refine(self) -> bool:
        point, marginal = self.climbs[-1].top, self._marginal
        draws, n_places = (
            max(_FEWEST_DRAWS, _DRAWS_PER_PARAMETER * len(marginal.held)),
            2 * marginal.n_random + 1,
        )
        for number in range(_MOST_REFINEMENTS):
            places = np.concatenate([point.modes[None], np.moveaxis(point.sides, 1, 0)])
            runs = []
            for k, place in enumerate(places):
                share = 1 - 0.5**number * (1 - k / n_places / 2)
                self._budget.on_progress = lambda _, s=share: self._progress.show(s, "refining")  # type: ignore[misc]
                runs.append(self._gaps(place, draws))
            gaps = np.stack(runs, axis=1).reshape(len(point.modes), n_places, -1, places.shape[2])
            pooled = list(map(Reweighted, np.moveaxis(places, 1, 0), gaps))
            point = self._maximize(pooled, point.params)
            cov = invert(point.information)
            self.precision = self._precision(point, cov, places, gaps, runs[0].sum(axis=0))
            errors = (self.precision.mcse / np.sqrt(np.diag(cov)))[: marginal.n_free or None]
            steps = point.modes - places[0]
            near = _products(steps, _covariances(runs[0]), steps).max() < _NEAR**2
            if near and self.climbs[-1].converged and number > 0 and errors.max() <= self._tol:
                return True
            growth = _SPARE * (errors.max() / self._tol) ** 2 if near else 1.0
            draws = math.ceil(draws * np.clip(np.nan_to_num(growth), *_GROWTH))
        return False

    def _precision(
        self, point: MarginalPoint, cov: Floats, places: Floats, gaps: Floats, totals: Floats
    ) -> Precision:
        """From the scores of batches of draws, which are independent between the series."""
        scores = np.zeros((len(gaps), _BATCHES, len(point.params)))
        shifts = np.zeros((len(gaps), _BATCHES))
        for g, own in enumerate(gaps):
            for k, batch in enumerate(np.split(own, _BATCHES, axis=1)):
                likelihood = Reweighted(places[:, g], batch)
                found = self._marginal.of_series(g, likelihood, point.params)
                scores[g, k] = found.gradient
                shifts[g, k] = found.value - likelihood(point.modes[g : g + 1])[0][0]
        shift = Estimate(point.shift, math.sqrt(shifts.var(axis=1, ddof=1).sum() / _BATCHES))
        noise = scores - scores.mean(axis=1, keepdims=True)
        mcse = np.sqrt(np.square(noise @ cov).sum(axis=(0, 1)) / _BATCHES / (_BATCHES - 1))
        # All the draws together are on target by construction, so only a part can test anything.
        later = noise[:, _BATCHES // 2 :].mean(axis=1).sum(axis=0)
        ratios = -later / np.sqrt(np.abs(np.diag(point.information)))
        ess = len(places) * effective_size(totals)
        return Precision(mcse, ratios, ess, split_rhat(totals), shift)


def _covariances(gaps: Floats) -> Floats:
    flat = gaps.reshape(len(gaps), -1, gaps.shape[-1])
    flat = flat - flat.mean(axis=1, keepdims=True)
    return np.swapaxes(flat, 1, 2) @ flat / flat.shape[1]


def _products(left: Floats, matrices: Floats, right: Floats) -> Floats:
    return np.einsum("ga,gab,gb->g", left, matrices, right)

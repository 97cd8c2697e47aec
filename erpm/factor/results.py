"""The fitted factor model that users hold."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from erpm.bayes.saved import SavableResults
from erpm.errors import warn
from erpm.factor.adequacy import remarks_on
from erpm.factor.alignment import align_factors
from erpm.factor.items import read_more
from erpm.factor.plots import heat_map
from erpm.factor.posterior import FactorPosterior
from erpm.factor.saved import CUSP_FILE, SavedFactors
from erpm.factor.setup import FactorSetup
from erpm.factor.summary import count_table, loading_table
from erpm.report.saved.fields import Record
from erpm.report.table import Summary
from erpm.runtime.arrays import Floats
from erpm.runtime.montecarlo import Estimate, error_of_mean
from erpm.runtime.settings import number_between, one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MATRICES = ("correlation", "covariance", "loadings", "standardized_loadings")
_TOO_NARROW = (
    "Variational intervals are too narrow: those of 95% hold the truth far less often. For "
    "inference, use method='gibbs'."
)


class Interval(NamedTuple):
    """The ends of a credible interval for each entry of a table."""

    lower: pd.DataFrame
    upper: pd.DataFrame


class CUSPResults(SavableResults):
    """A fitted factor model, as returned by `CUSP.fit`. Its tables hold posterior means.

    Attributes
    ----------
    nfactors : Estimate
        The posterior mean of the number of active factors: a float, with its Monte Carlo error in
        ``.mcse``. Loadings and scores have this many columns, rounded.
    nfactors_pmf : Series
        The posterior probability of each number of active factors, from 0 to `max_factors`.
    loadings : DataFrame
        Items by factors, in the items' units, with every draw turned to one orientation. The
        factors are uncorrelated; ``factor1`` is the strongest, then ``factor2``, and so on.
    noise_variances : Series
        The variance of each item that no column of loadings explains.
    reliability : Series
        The share of each factor's variance that its scores capture.
    elbo : float or None
        The variational method's highest lower bound on the log evidence.
    elbo_paths : list of arrays
        The bound after each cycle of each variational start.
    method : str
        ``"gibbs"`` or ``"variational"``.
    seed : int
        The seed that repeats this fit.
    nobs : int
        The number of rows used.
    model : CUSP
        The model that was fitted.
    """

    def __init__(
        self, model: Any, setup: FactorSetup, posterior: FactorPosterior, rotation: str, seed: int
    ) -> None:
        super().__init__(model, posterior.chains, seed)
        items, scaled, self._setup = setup.items, setup.scaled, setup
        self.method, self.nobs = posterior.method, items.nobs
        self._items, self._posterior, self._draws = items, posterior, posterior.draws
        self._rotation, self._scaled = rotation, scaled
        self.nfactors = posterior.nfactors
        self.nfactors_pmf = pd.Series(posterior.nfactors_pmf, name="probability")
        self.nfactors_pmf.index.name = "nfactors"
        self.elbo_paths = posterior.bound_paths
        self.elbo = max((float(path[-1]) for path in self.elbo_paths), default=None)

        count = int(self.nfactors + 0.5)
        self._factors = align_factors(self._draws, self._items.deviations, count, rotation)
        self._factor_names = pd.Index([f"factor{number + 1}" for number in range(count)])
        self.loadings = self._by_factor(self._factors.loadings.mean(axis=0))
        self.reliability = pd.Series(self._factors.reliability, self._factor_names)
        self.noise_variances = pd.Series(self._draws.noise_variances.mean(0), self._items.names)
        self._remarks = remarks_on(posterior, self._items, self._factors, scaled)

    @cached_property
    def _doubt(self) -> str:
        return super()._doubt if self.method == "gibbs" else self._posterior.failure or ""

    def _warnings(self) -> list[tuple[str, type[Warning]]]:
        return super()._warnings() + [(r.text, r.category) for r in self._remarks if r.category]

    def _saved(self) -> tuple[str, Record, SavedFactors]:
        saved = SavedFactors(self._setup, self._posterior, self._rotation, self.seed)
        return "cusp", CUSP_FILE, saved

    def __repr__(self) -> str:
        return f"<CUSPResults: {self.nfactors:.2f} active factors by {self.method}; see .summary()>"

    @cached_property
    def covariance(self) -> pd.DataFrame:
        """The items' covariance matrix, to which inactive factors also add a little."""
        return self._by_item(self._draws.covariance())

    @cached_property
    def correlation(self) -> pd.DataFrame:
        """The items' correlation matrix."""
        correlation = self._draws.standardized().covariance()
        np.fill_diagonal(correlation, 1.0)
        return self._by_item(correlation)

    @cached_property
    def standardized_loadings(self) -> pd.DataFrame:
        """The correlation of each item with each factor."""
        return self._by_factor(self._standardized_draws().mean(axis=0))

    @cached_property
    def scores(self) -> pd.DataFrame:
        """Each row's expected value on each factor, with the data's index."""
        return self._score(self._items.values, self._items.index)

    @cached_property
    def mean_squared_deviation(self) -> Estimate:
        """The posterior mean of the squared gap between the model's and the sample's correlations.

        It is averaged over one triangle of the matrix, with the diagonal.
        """
        gaps = self._draws.squared_deviations(self._items.rows)
        return Estimate(gaps.mean(), error_of_mean(gaps.reshape(self._chains.shape[0], -1, 1))[0])

    def conf_int(self, quantity: str = "correlation", *, alpha: float = 0.05) -> Interval:
        """Return equal-tailed credible intervals for each entry of a table.

        Parameters
        ----------
        quantity : {"correlation", "covariance", "loadings", "standardized_loadings"}
            The table. Intervals of loadings take the orientation of the factors as given.
        alpha : float, default 0.05
            The posterior probability outside each interval.

        Returns
        -------
        lower, upper : DataFrame
            A named pair of tables, each labelled as the quantity is.

        Warns
        -----
        UserWarning
            For a variational fit, whose intervals are too narrow.
        """
        one_of("quantity", quantity, _MATRICES)
        tail = number_between("alpha", alpha, 0, 1) / 2
        levels = [tail, 1 - tail]
        if self.method == "variational":
            warn(_TOO_NARROW, UserWarning)
        if quantity == "covariance":
            return Interval(*map(self._by_item, self._draws.covariance_quantiles(levels)))
        if quantity == "correlation":
            ends = self._draws.standardized().covariance_quantiles(levels)
            np.einsum("ijj->ij", ends)[:] = 1.0
            return Interval(*map(self._by_item, ends))
        draws = self._factors.loadings if quantity == "loadings" else self._standardized_draws()
        if not draws.size:
            return Interval(self.loadings.copy(), self.loadings.copy())
        return Interval(*map(self._by_factor, np.quantile(draws, levels, axis=0)))

    def predict(self, data: Any = None) -> pd.DataFrame:
        """Return factor scores for further respondents, such as a later wave, on the same scale.

        Parameters
        ----------
        data : DataFrame, dict of columns or 2-D array, optional
            Their answers. Items are found by name, and other columns are ignored; an array's
            columns are taken in order. By default, the fitted data.

        Returns
        -------
        DataFrame
            Rows by factors, with the index of `data`.
        """
        if data is None:
            return self._score(self._items.values, self._items.index)
        return self._score(*read_more(data, self._items))

    def summary(self) -> Summary:
        """Return the number of factors, the standardised loadings and the checks on the fit.

        Returns
        -------
        Summary
            It prints, and has ``as_text``, ``as_latex``, ``as_html`` and ``as_markdown``.
        """
        facts: dict[str, Any] = {
            "Rows": f"{self.nobs:,}",
            "Items": f"{len(self.loadings):,}" + (" (standardised)" if self._scaled else ""),
            "Active factors": f"{self.nfactors:.2f}",
            "Mean sq. deviation": f"{self.mean_squared_deviation:.4f}",
        }
        tables = []
        notes = ["Mean sq. deviation is that of the model's correlations from the sample's."]
        if self.method == "gibbs":
            low, high = np.searchsorted(self.nfactors_pmf.cumsum(), [0.025, 0.975])
            facts["Monte Carlo error"] = f"{self.nfactors.mcse:.2f}"
            facts["95% interval"] = f"{low} to {high}"
            facts["Least effective draws"] = f"{self.ess.min():,.0f}"
            facts["Largest R-hat"] = f"{self.rhat.max():.3f}"
            tables.append(count_table(self.nfactors_pmf))
        else:
            notes.append(_TOO_NARROW)
        if self.loadings.size:
            ends = self.conf_int("standardized_loadings") if self.method == "gibbs" else None
            loadings = self.standardized_loadings
            tables.append(loading_table(loadings, ends, self.reliability, self._rotation))
        else:
            notes.append("No factor is active, so there are no loadings or scores.")
        facts |= {"Method": self._posterior.description} | self._posterior.facts | self._run_facts()
        notes += [remark.text for remark in self._remarks if not remark.category]
        title = "Factor model with cumulative shrinkage"
        return Summary(title, facts, tables, notes + self._run_notes())

    def plot(self, quantity: str = "correlation", *, ax: "Axes | None" = None) -> "Axes":
        """Draw a heat map of one table.

        Parameters
        ----------
        quantity : {"correlation", "covariance", "loadings", "standardized_loadings"}
            The table.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the map.
        """
        return heat_map(getattr(self, one_of("quantity", quantity, _MATRICES)), quantity, ax)

    def _standardized_draws(self) -> Floats:
        return self._factors.loadings / np.sqrt(self._draws.variances())[:, :, None]

    def _score(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values @ self._factors.score_weights, index, self._factor_names)

    def _by_factor(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self._items.names, self._factor_names)

    def _by_item(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self._items.names, self._items.names)

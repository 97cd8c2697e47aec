"""The results of a fit."""

import os
from collections.abc import Callable, Mapping
from typing import Any, Generic, Literal, TypeVar

import pandas as pd

from erpm.assessment import prediction, wald
from erpm.assessment.bootstrap import Bootstrap, bootstrap
from erpm.assessment.diagnostics import Diagnostics
from erpm.assessment.effects import MarginalEffects, marginal_effects
from erpm.assessment.gof import GoodnessOfFit, goodness_of_fit
from erpm.assessment.likelihood_ratio import LikelihoodRatioTest, likelihood_ratio_test
from erpm.estimation.intervals import bounds_in
from erpm.fitted import FittedModel, HoldsFit, HoldsModel, fitted_in
from erpm.report.saved import save_fitted
from erpm.report.summary import summarize
from erpm.report.summary_col import for_summary_col
from erpm.report.table import Summary
from erpm.runtime.progress import ProgressOption
from erpm.runtime.seeds import Seed
from erpm.simulation import Simulation, simulate_fit

__all__ = ["ERPMResults"]

M = TypeVar("M", bound=HoldsModel)  # `ERPM`, which imports this module


class ERPMResults(HoldsFit, Generic[M]):
    """A fitted model, as `ERPM.fit` and `erpm.load` return it.

    A fixed parameter has NaN for its standard error and tests. Methods that simulate derive their
    default seed from the fit's, so they give the same numbers each time.

    Attributes
    ----------
    model : ERPM
        The model that was fitted.
    """

    def __init__(self, model: M, fitted: FittedModel) -> None:
        self.model, self._fitted = model, fitted

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        formula = " ".join(self._fitted.design.formula.split())
        return f"<ERPMResults {formula!r}: {self.method}, {state}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def method(self) -> str:
        """The method used: ``"exact"``, ``"mcmc"``, ``"robbins-monro"`` or ``"pseudo"``."""
        return self._fitted.fit.method

    @property
    def converged(self) -> bool:
        """Whether the fit reached its precision, and showed no sign of degeneracy."""
        return self._fitted.fit.converged

    @property
    def seed(self) -> int:
        """The seed that reproduces the fit."""
        return self._fitted.fit.seed

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that were held, with their values."""
        return self._fitted.fixed

    @property
    def taper(self) -> pd.Series:
        """The taper's scale for each statistic, which is infinite where there is none."""
        return self._fitted.labelled(self._fitted.taper_scales)

    @property
    def nobs(self) -> int:
        """The number of modelled rows."""
        return self._fitted.nobs

    @property
    def ngroups(self) -> int:
        """The number of observed groups, over all modelled partitions."""
        return self._fitted.ngroups

    @property
    def df_model(self) -> int:
        """The number of free parameters."""
        return self._fitted.df_model

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._fitted.labelled(self._fitted.fit.params)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return for_summary_col(self._fitted.labelled(self._fitted.bse), self._fitted.fit)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self._fitted.coefficients()["z"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`."""
        return self._fitted.coefficients()["pvalue"].rename(None)

    @property
    def mcse(self) -> pd.Series:
        """The Monte Carlo errors of the estimates, in their units; 0.0 for an exact fit."""
        return self._fitted.labelled(self._fitted.fit.mcse)

    @property
    def convergence_ratios(self) -> pd.Series:
        """The expected less the observed statistics, in standard deviations."""
        return self._fitted.labelled(self._fitted.fit.convergence_ratios)

    @property
    def random_sd(self) -> pd.Series:
        """The standard deviation between blocks of each random coefficient."""
        return pd.Series(self._fitted.random.sd, self._fitted.random_names, copy=True)

    @property
    def random_effects(self) -> pd.DataFrame:
        """Each block's most likely departure from the mean of each random coefficient."""
        return self._fitted.random_effects()

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the estimates."""
        names = self._fitted.design.names
        return pd.DataFrame(self._fitted.fit.cov_params, index=names, columns=names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Wald confidence intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The chance that an interval misses the truth.

        Returns
        -------
        DataFrame
            The lower and upper bounds, in columns 0 and 1.
        """
        return bounds_in(self._fitted.coefficients(alpha))

    @property
    def llf(self) -> float:
        """The log-likelihood, computed on first use. NaN for a degenerate Monte Carlo fit."""
        return float(self._fitted.loglike)

    @property
    def llf_mcse(self) -> float:
        """The Monte Carlo error of the log-likelihood; 0.0 where it is exact."""
        return self._fitted.loglike.mcse

    @property
    def llnull(self) -> float:
        """The log-likelihood of the uniform distribution on the partitions allowed."""
        return self._fitted.llnull

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 * llf + 2 * df_model``."""
        return self._fitted.aic

    @property
    def bic(self) -> float:
        """The Bayesian criterion, ``-2 * llf + log(nobs) * df_model``."""
        return self._fitted.bic

    def summary(
        self,
        alpha: float = 0.05,
        *,
        exponentiate: bool = False,
        llf: bool | Literal["auto"] = "auto",
    ) -> Summary:
        """Return the table of the fit.

        Parameters
        ----------
        alpha : float, default 0.05
            The chance that an interval misses the truth.
        exponentiate : bool, default False
            Show ``exp(coef)`` with its interval: for a plain pair term, an odds ratio.
        llf : {"auto", True, False}
            By default the log-likelihood is shown if it takes about as long as the fit did, or
            less. True waits for it, and False leaves it out.

        Returns
        -------
        Summary
            It prints as text, displays in notebooks, and can be written in other formats.
        """
        return summarize(self._fitted, alpha, exponentiate=exponentiate, llf=llf)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the unrounded table of coefficients.

        Parameters
        ----------
        alpha : float, default 0.05
            The chance that an interval misses the truth.

        Returns
        -------
        DataFrame
            The columns ``coef``, ``std_err``, ``z``, ``pvalue``, ``lower``, ``upper``, ``mcse``
            and ``fixed``. Where tests use a t distribution, ``df`` has its degrees of freedom.
        """
        return self._fitted.coefficients(alpha)

    def t_test(self, r_matrix: Any) -> Any:
        """Test each of some linear hypotheses by itself, with a z test (t if it is clustered).

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Equations such as ``"diff(age) = 0, tie(acq) = 1"``; or a matrix R, or a pair (R, q),
            for ``R @ params = q``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With ``effect``, ``sd``, ``statistic``, ``pvalue`` and ``conf_int()``.
        """
        return wald.t_test(r_matrix, self._fitted)

    def wald_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses jointly, with a chi-squared test (F if it is clustered).

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As for `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With ``statistic`` and ``pvalue``.
        """
        return wald.wald_test(r_matrix, self._fitted)

    def wald_test_terms(self) -> Any:
        """Test, for each term, that all its free parameters are zero.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has a row for each term.
        """
        return wald.wald_test_terms(self._fitted)

    def compare_lr_test(
        self, restricted: "ERPMResults", *, seed: Seed = None
    ) -> LikelihoodRatioTest:
        """Test this fit against one that is nested in it, as `erpm.anova` does.

        Parameters
        ----------
        restricted : ERPMResults
            A fit to the same data and limits with fewer free parameters.
        seed : int or numpy.random.Generator, optional
            The seed of the simulations, if any are needed.

        Returns
        -------
        LikelihoodRatioTest
            It unpacks as ``statistic, pvalue, df``.
        """
        return likelihood_ratio_test(fitted_in(restricted, "restricted"), self._fitted, seed)

    def diagnostics(self) -> Diagnostics:
        """Return effective sample sizes, R-hat, acceptance, inflation and the path of the fit."""
        return Diagnostics(self._fitted)

    def simulate(self, nsim: int = 1000, *, seed: Seed = None, **options: Any) -> Simulation:
        """Draw partitions from the fitted model.

        Parameters
        ----------
        nsim : int, default 1000
            The number of draws.
        seed : int or numpy.random.Generator, optional
            By default, derived from the fit's.
        **options
            Other options of `ERPM.simulate`.

        Returns
        -------
        Simulation
            The ``labels`` and ``statistics`` of the draws.
        """
        return simulate_fit(self._fitted, nsim, seed, **options)

    def gof(
        self,
        formula: str | Callable[..., Any] | list[Any] | Mapping[str, Any] | None = None,
        nsim: int = 1000,
        *,
        by: str | list[str] | None = None,
        seed: Seed = None,
        n_jobs: int = -1,
        progress: ProgressOption = "auto",
    ) -> GoodnessOfFit:
        """Compare the observed partition with simulated ones, on statistics outside the model.

        Parameters
        ----------
        formula : str, function, list or dict, optional
            Terms, a function of the labels, or several of these. By default, the sizes of groups
            and checks suited to each attribute and network in the model.
        nsim : int, default 1000
            The number of draws.
        by : {"wave", "block"} or list, optional
            Check each wave or block separately.
        seed : int or numpy.random.Generator, optional
            By default, derived from the fit's.
        n_jobs, progress
            As for `ERPM.fit`.

        Returns
        -------
        GoodnessOfFit
            With a ``table``, a joint ``pvalue``, ``summary()`` and ``plot()``.
        """
        return goodness_of_fit(
            self._fitted, formula, nsim, by=by, seed=seed, n_jobs=n_jobs, progress=progress, depth=1
        )

    def predict(
        self,
        pairs: Any = None,
        *,
        wave: Any = None,
        by: Any = None,
        nsim: int = 4000,
        seed: Seed = None,
    ) -> pd.Series | pd.DataFrame:
        """Return the probability that two actors share a group, under the fitted model.

        Parameters
        ----------
        pairs : DataFrame or list of pairs, optional
            An edge list of the pairs wanted, which may have the model's `wave` and `by` columns.
            By default all pairs, for up to 2,000 actors.
        wave, by : optional
            The partitions wanted. By default all, which the first levels of the index then name.
        nsim : int, default 4000
            The draws used where no exact answer is quick. Four times as many halve the error.
        seed : int or numpy.random.Generator, optional
            By default, derived from the fit's.

        Returns
        -------
        Series or DataFrame
            A Series for listed pairs, in their order (within each wave, if a pair is in several),
            and otherwise a square table labelled by actor. Its ``attrs["mcse"]`` is the largest
            Monte Carlo error of any entry.
        """
        return prediction.predict(self._fitted, pairs, wave, by, nsim, seed)

    def get_margeff(self, *, nsim: int = 1000, seed: Seed = None) -> MarginalEffects:
        """Return the effects of pair terms on the probability that a pair shares a group.

        Each is the slope of that probability in the pair's own weight, averaged over the pairs
        within partitions. Terms with ``norm=``, ``lam=``, ``k=`` or a range of sizes have none.

        Parameters
        ----------
        nsim : int, default 1000
            The number of draws, unless the fit is exact.
        seed : int or numpy.random.Generator, optional
            By default, derived from the fit's.

        Returns
        -------
        MarginalEffects
            With ``margeff``, ``margeff_se`` and ``summary()``.
        """
        return marginal_effects(self._fitted, nsim, seed)

    def bootstrap(
        self,
        nboot: int,
        *,
        resample: Literal["auto", "model", "blocks"] = "auto",
        seed: Seed = None,
        n_jobs: int = -1,
        progress: ProgressOption = "auto",
    ) -> Bootstrap:
        """Refit the model to simulated or resampled data, for its bias and for intervals.

        Replicates run through joblib, so the same call gives the same numbers on a cluster under
        ``joblib.parallel_config(backend="dask")``.

        Parameters
        ----------
        nboot : int
            The number of replicates. Intervals need 500 or more.
        resample : {"auto", "model", "blocks"}
            ``"model"`` simulates from the fit. ``"blocks"`` draws whole clusters with replacement,
            which does not rest on the model being right: those of a fit with
            ``cov_type="cluster"``, for which it is the default, and otherwise the levels of `by`.
        seed : int or numpy.random.Generator, optional
            By default, derived from the fit's.
        n_jobs, progress
            As for `ERPM.fit`.

        Returns
        -------
        Bootstrap
            It counts and reports the replicates that gave no finite estimate.
        """
        return bootstrap(self._fitted, nboot, resample, seed, n_jobs, progress)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to a file that `erpm.load` reads, in this version or any later one.

        The file holds the ids, groups, attributes and networks that the model uses, and the
        log-likelihood if it is known or is quick to compute.

        Parameters
        ----------
        path : str or path
            The file to write. If writing fails, an existing file is left whole.
        """
        save_fitted(path, self._fitted)

"""The Exponential Random Partition Model."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, Literal

import pandas as pd

from erpm.assessment.changes import change_statistics
from erpm.assessment.replication import power
from erpm.bayes.results import announce
from erpm.bayes.schedule import Schedule
from erpm.data.labels import internal_labels
from erpm.engine.compiled import CompiledModel
from erpm.engine.sampling import prefers_exact
from erpm.engine.series import refuse_random
from erpm.errors import warn
from erpm.estimation.estimate import estimate
from erpm.estimation.fit import Request
from erpm.estimation.loglike import Effort
from erpm.estimation.parameters import read_all, read_scales
from erpm.estimation.request import read_request
from erpm.estimation.robust.options import read_clusters, warn_of_doubts
from erpm.fitted import FittedModel, HoldsModel, Model, loglike_of
from erpm.posterior.results import Posterior
from erpm.posterior.run import MODE_TOL, draw_posterior
from erpm.report.description import describe
from erpm.report.table import Summary
from erpm.results import ERPMResults
from erpm.runtime.montecarlo import Estimate
from erpm.runtime.progress import Progress, ProgressOption
from erpm.runtime.seeds import Seed, resolve_seed
from erpm.runtime.settings import number_between, one_of
from erpm.runtime.threads import count_threads
from erpm.simulation import Simulation, simulate
from erpm.terms.design import Design
from erpm.terms.specification import Specification

__all__ = ["ERPM"]

_LOGLIKE_EVALUATIONS = 0.2  # an exact answer is worth five times the time of chains


class ERPM(HoldsModel):
    """An Exponential Random Partition Model.

    The probability of a partition is proportional to ``exp(params @ statistics)``, over the
    partitions that the limits allow.

    Parameters
    ----------
    formula : str
        The column of group labels, then ``~`` and the terms, which `erpm.list_terms` lists. With
        no left side the model can only `simulate` and compute `power`. A formula is evaluated as
        Python, so it must not come from an untrusted source.
    data : DataFrame or dict
        One row for each actor (in each wave): a pandas or polars DataFrame, or a dict of columns.
    networks : dict, optional
        Names with their networks: arrays, sparse matrices, labelled square DataFrames, edge lists
        or networkx or igraph graphs. With `wave` or `by`, a network may be a dict of these, or a
        list in the order of the waves.
    actor : str, optional
        The column of ids to which labelled networks refer. By default, the index.
    wave : str, optional
        The column that orders repeated observations. Each wave is modelled given the earlier ones.
    by : str, optional
        The column that splits the actors into independent partitions with common parameters.
    condition_on : int, default 0
        How many first waves serve only as history.
    min_size, max_size : int, optional
        Inclusive limits on the sizes of groups.
    min_groups, max_groups : int, optional
        Inclusive limits on the number of groups in each partition.
    fix_sizes : bool, default False
        Allow only partitions with the observed list of sizes.
    fix_counts : str, optional
        A column, such as sex or role. Every group keeps its observed number of members of each
        level, and so its size.
    missing : {"raise", "drop", "model"}
        What to do with rows that lack a value that the formula uses. ``"model"`` keeps the actors
        whose group is unknown, and assumes that they are missing at random.
    na_values : list or dict, optional
        Codes that stand for a missing value, such as ``[-99, "."]``, or a dict of such lists by
        column or network. An empty list says that there are none, and so stops the warnings.

    Raises
    ------
    FormulaError
        If the formula cannot be read.
    DataError
        If the data, networks or limits cannot be used as given.

    Examples
    --------
    >>> import erpm
    >>> teams = erpm.datasets.hackathon()
    >>> model = erpm.ERPM("team ~ ngroups + sqsizes + diff(age) + tie(acq)", teams.actors,
    ...                   networks=teams.networks, min_size=2, max_size=5)
    >>> model.fit(seed=1).converged
    True
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        networks: Mapping[str, Any] | None = None,
        actor: Hashable | None = None,
        wave: Hashable | None = None,
        by: Hashable | None = None,
        condition_on: int = 0,
        min_size: int = 1,
        max_size: int | None = None,
        min_groups: int = 1,
        max_groups: int | None = None,
        fix_sizes: bool = False,
        fix_counts: Hashable | None = None,
        missing: Literal["raise", "drop", "model"] = "raise",
        na_values: Any = None,
    ) -> None:
        specification = Specification.create(
            formula,
            data,
            depth=1,
            networks=networks,
            actor=actor,
            wave=wave,
            by=by,
            condition_on=condition_on,
            min_size=min_size,
            max_size=max_size,
            min_groups=min_groups,
            max_groups=max_groups,
            fix_sizes=fix_sizes,
            fix_counts=fix_counts,
            missing=missing,
            na_values=na_values,
        )
        self._model = Model(specification)

    @property
    def _design(self) -> Design:
        return self._model.design

    @property
    def _compiled(self) -> CompiledModel:
        return self._model.compiled

    @property
    def formula(self) -> str:
        """The formula."""
        return self._design.formula

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters."""
        return self._design.names

    @property
    def endog_names(self) -> str | None:
        """The left side of the formula."""
        return self._design.response

    def __repr__(self) -> str:
        return f"<ERPM {' '.join(self.formula.split())!r} on {self._design.layout.n_rows:,} rows>"

    def _repr_html_(self) -> str:
        return self.describe().as_html()

    def describe(self) -> Summary:
        """Show what was read from the data, to check before fitting. Notebooks display this.

        Returns
        -------
        Summary
            The actors, groups and sizes; the waves in order; each attribute's levels or range;
            each network's columns, ties, weights and share of ties inside groups; and any warnings
            that the data gave.
        """
        return describe(self._model)

    def update(self, formula: str = ". ~ .", **options: Any) -> "ERPM":
        """Return a new model on the same data.

        Parameters
        ----------
        formula : str, optional
            A formula in which ``.`` stands for the old side: ``". ~ . + same(x) - sqsizes"``.
        **options
            Any of the options of `ERPM`, and ``data``. Networks are added to the old ones.

        Returns
        -------
        ERPM
            The new model. This one is unchanged.
        """
        return wrap_model(
            Model(self._model.specification.update(formula, depth=1, **options)), type(self)
        )

    def statistics(self, labels: Any = None) -> pd.Series:
        """Return the statistics of the observed partition, or of another.

        Parameters
        ----------
        labels : array_like, optional
            A group label for each row of the data, by position, or a Series indexed by the actors'
            ids. Terms that look at earlier waves still use the observed ones.

        Returns
        -------
        Series
            One value for each parameter, summed over waves and blocks.
        """
        if labels is None:
            return pd.Series(self._compiled.observed, self.exog_names, copy=True)
        labels = internal_labels(self._design.layout, labels)
        return pd.Series(self._compiled.statistics(labels), self.exog_names)

    def change_statistics(
        self,
        *,
        transfer: tuple[Any, Any] | None = None,
        swap: tuple[Any, Any] | None = None,
        merge: tuple[Any, Any] | None = None,
        split: Any = None,
        wave: Any = None,
        by: Any = None,
    ) -> pd.Series:
        """Return the change that one move makes to the observed statistics.

        ``np.exp(change @ results.params)`` is how many times as likely the partition after the move
        is as the observed one.

        Parameters
        ----------
        transfer : (actor, group), optional
            Move an actor to a group, or to be alone if the group is None.
        swap : (actor, actor), optional
            Exchange two actors.
        merge : (group, group), optional
            Join two groups.
        split : list of actors, optional
            These members of one group leave it together.
        wave, by : optional
            Which partition is meant, where the ids or labels occur in several.

        Returns
        -------
        Series
            The statistics after the move less those before.
        """
        moves = {"transfer": transfer, "swap": swap, "merge": merge, "split": split}
        name, change = change_statistics(self._model, moves, wave, by)
        return pd.Series(change, self.exog_names, name=name)

    def fit(
        self,
        *,
        method: Literal["auto", "exact", "mcmc", "robbins-monro", "pseudo"] = "auto",
        seed: Seed = None,
        start_params: Any = None,
        fixed: Mapping[str, float] | None = None,
        prior: Any = None,
        cov_type: Literal["nonrobust", "cluster"] = "nonrobust",
        cluster: Any = None,
        taper: bool | Literal["auto"] | Mapping[str, float] = "auto",
        tol: float = 0.03,
        max_time: float | None = None,
        chains: int = 4,
        n_jobs: int = -1,
        progress: ProgressOption = "auto",
    ) -> "ERPMResults[ERPM]":
        """Estimate the parameters by maximum likelihood.

        Parameters
        ----------
        method : {"auto", "exact", "mcmc", "robbins-monro", "pseudo"}
            By default, exact where that is quick, and otherwise Monte Carlo maximum likelihood.
            ``"pseudo"`` maximises the pseudo-likelihood of single moves instead. It takes seconds
            even where chains cannot mix, but is less precise and has no log-likelihood.
        seed : int or numpy.random.Generator, optional
            One seed gives the same numbers whatever `n_jobs` is. The results record the seed used.
        start_params : array_like or dict, optional
            Starting values, for all parameters or for those named. They are seldom needed.
        fixed : dict, optional
            Parameters to hold at given values. ``-np.inf`` forbids whatever a statistic counts.
        taper : "auto", bool or dict
            A taper lowers the weight of partitions whose statistics are far from the observed
            ones, by the sum of ``((statistic - observed) / scale) ** 2``. By default a light one
            is used, with a warning, only to cut off a distant mode. True mends a degenerate or
            slow model with the lightest taper that works. A dict gives the scales by name, and
            False never tapers.
        prior : "jeffreys", frozen distribution or dict, optional
            A prior, which keeps estimates finite: Jeffreys', a normal or t distribution such as
            ``scipy.stats.norm(0, 2.5)`` for every parameter, or a dict of those by name. The
            estimate is then the posterior mode.
        cov_type : {"nonrobust", "cluster"}
            ``"cluster"`` gives standard errors that hold even if effects differ between the
            partitions, with t tests. It needs about ten clusters or more.
        cluster : str, optional
            A column that is constant within each partition, such as the school of a class. By
            default, the model's `by`.
        tol : float, default 0.03
            The Monte Carlo error allowed in each estimate, in standard errors.
        max_time : float, optional
            Seconds after which to stop. It replaces the default limit on the amount of work.
        chains : int, default 4
            The number of Markov chains.
        n_jobs : int, default -1
            The number of threads; -1 is one for each core.
        progress : {"auto", True, False}
            By default, a bar appears after a second in a terminal or notebook.

        Returns
        -------
        ERPMResults
            If its ``converged`` is False, a warning and the summary say why.

        Raises
        ------
        IdentificationError
            If terms are constant or collinear.
        InfiniteEstimateError
            If the likelihood provably has no finite maximum.
        """
        request = read_request(
            *(self._compiled, method, seed, start_params, fixed, tol, max_time, chains, n_jobs),
            taper=taper,
            prior=prior,
        )
        clusters = read_clusters(self._model.specification, cov_type, cluster)
        with Progress("Fitting", progress) as bar:
            fit = estimate(self._compiled, replace(request, clusters=clusters), bar)
        warn_of_doubts(fit)
        for note in fit.notes:
            warn(note, fit.warning)
        return ERPMResults(self, FittedModel(self._model, fit, n_jobs=n_jobs, progress=progress))

    def posterior(
        self,
        *,
        prior: Any,
        draws: int | Literal["auto"] = 1000,
        burnin: int = 400,
        method: Literal["auto", "exact", "mcmc"] = "auto",
        seed: Seed = None,
        fixed: Mapping[str, float] | None = None,
        taper: bool | Literal["auto"] | Mapping[str, float] = "auto",
        max_time: float | None = None,
        chains: int = 4,
        n_jobs: int = -1,
        progress: ProgressOption = "auto",
    ) -> Posterior:
        """Draw from the posterior distribution of the parameters.

        Parameters
        ----------
        prior : "jeffreys", frozen distribution or dict
            As for `fit`. Jeffreys' prior needs the exact likelihood.
        draws : int or "auto", default 1000
            The draws kept from each chain. With "auto", enough for the chains to converge.
        burnin : int, default 400
            The draws that each chain discards first, while it tunes its steps.
        method : {"auto", "exact", "mcmc"}
            By default the exact likelihood where that is quick, and otherwise the exchange
            algorithm, which simulates a partition for each step.
        seed, fixed, taper, max_time, chains, n_jobs, progress
            As for `fit`.

        Returns
        -------
        Posterior
            If its ``converged`` is False, a warning and the summary say why.
        """
        schedule = Schedule.read(draws, burnin, 1, chains, max_time, n_jobs)
        one_of("method", method, ("auto", "exact", "mcmc"))
        request = read_request(
            *(
                self._compiled,
                method,
                seed,
                None,
                fixed,
                MODE_TOL,
                max_time,
                Request.chains,
                n_jobs,
            ),
            taper=taper,
            prior=prior,
        )
        return announce(Posterior(self, *draw_posterior(self._model, request, schedule, progress)))

    def loglike(
        self,
        params: Any,
        *,
        seed: Seed = None,
        taper: Mapping[str, float] | None = None,
        tol: float | None = None,
        n_jobs: int = -1,
        progress: ProgressOption = "auto",
    ) -> Estimate:
        """Return the log-likelihood of the observed partition: exact where that is feasible.

        Parameters
        ----------
        params : array_like, dict or Series
            A value for each parameter.
        seed : int or numpy.random.Generator, optional
            The seed of the simulations, if any are needed.
        taper : dict or Series, optional
            The scales of a taper, such as ``results.taper``.
        tol : float, optional
            The Monte Carlo error to aim for. By default 0.05, or what a few seconds give.
        n_jobs, progress
            As for `fit`.

        Returns
        -------
        Estimate
            A float whose ``mcse`` is its Monte Carlo error. It is NaN, with a warning, if the
            model has a distant mode that chains would miss.
        """
        refuse_random(self._design, "loglike()", "A fit has its marginal log-likelihood in llf.")
        theta = read_all(self._design, params)
        exact = prefers_exact(self._compiled, _LOGLIKE_EVALUATIONS)
        tol = None if tol is None else number_between("tol", tol)
        effort = Effort(exact, resolve_seed(seed), count_threads(n_jobs), tol, progress)
        return loglike_of(self._tapered(taper), theta, effort)

    def _tapered(self, taper: Any) -> CompiledModel:
        compiled = self._compiled
        return compiled if taper is None else compiled.tapered(read_scales(self._design, taper))

    def simulate(
        self,
        params: Any,
        nsim: int = 1000,
        *,
        seed: Seed = None,
        method: Literal["auto", "exact", "mcmc"] = "auto",
        start: Any = None,
        burnin: int | Literal["auto"] = "auto",
        thin: int | Literal["auto"] = "auto",
        chains: int = 4,
        n_jobs: int = -1,
        keep_labels: bool = True,
        forward: bool = False,
        taper: Mapping[str, float] | None = None,
        progress: ProgressOption = "auto",
    ) -> Simulation:
        """Draw partitions from the model.

        Parameters
        ----------
        params : array_like, dict or Series
            A value for each parameter.
        nsim : int, default 1000
            The number of draws.
        seed : int or numpy.random.Generator, optional
            One seed gives the same draws whatever `n_jobs` is.
        method : {"auto", "exact", "mcmc"}
            Exact draws are independent. By default they are used where they are quick.
        start : array_like, optional
            Labels to start the chains from. By default, the observed partition if there is one.
        burnin, thin : int or "auto"
            Sweeps, each of as many proposals as there are actors, before the first draw and
            between draws. By default, enough to make the draws nearly independent.
        chains, n_jobs, progress
            As for `fit`.
        keep_labels : bool, default True
            Whether to keep the partitions as well as their statistics. The limit is 2 GiB.
        forward : bool, default False
            Draw each wave given the simulated earlier waves, not the observed ones.
        taper : dict or Series, optional
            The scales of a taper about the observed statistics, such as ``results.taper``.

        Returns
        -------
        Simulation
            The ``labels`` and ``statistics`` of the draws.
        """
        refuse_random(self._design, "simulate()", "Simulate from a fit, or one block at a time.")
        compiled, theta = self._tapered(taper), read_all(self._design, params)
        return simulate(
            *(compiled, theta, nsim, resolve_seed(seed)),
            is_judged=False,
            method=method,
            start=start,
            burnin=burnin,
            thin=thin,
            chains=chains,
            n_jobs=n_jobs,
            keep_labels=bool(keep_labels),
            forward=bool(forward),
            progress=progress,
        )

    def power(
        self,
        params: Any,
        nsim: int,
        *,
        alpha: float = 0.05,
        seed: Seed = None,
        n_jobs: int = -1,
        progress: ProgressOption = "auto",
    ) -> pd.Series:
        """Estimate how often a study of these actors would find each effect.

        Data sets are simulated and fitted through joblib, so the same call runs on a cluster under
        ``joblib.parallel_config(backend="dask")``.

        Parameters
        ----------
        params : array_like, dict or Series
            The true values to assume. Any at ``-np.inf`` are held there, and have no test.
        nsim : int
            The number of simulated studies.
        alpha : float, default 0.05
            The level of each two-sided z test.
        seed, n_jobs, progress
            As for `fit`.

        Returns
        -------
        Series
            The rejection rate for each term. A study with no finite estimate counts as not
            rejecting, with a warning. ``.attrs`` holds the rates' ``mcse`` and the count of
            ``outcomes``.
        """
        refuse_random(self._design, "power()", "Leave out the random part.")
        theta = read_all(self._design, params)
        return power(self._compiled, theta, nsim, alpha, seed, n_jobs, progress)


def wrap_model(model: Model, cls: type[ERPM] = ERPM) -> ERPM:
    """The object that users hold, for a model that has been built already."""
    front = cls.__new__(cls)
    front._model = model
    return front

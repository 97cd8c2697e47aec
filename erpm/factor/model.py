"""The factor model that users construct."""

from typing import Any, Literal

import numpy as np

from erpm.bayes.results import announce
from erpm.bayes.schedule import DrawsOption, Schedule
from erpm.errors import DataError, ERPMError
from erpm.factor.gibbs import sample
from erpm.factor.items import Items, read_items, warn_of_unsuitable_units
from erpm.factor.prior import ShrinkagePrior
from erpm.factor.results import CUSPResults
from erpm.factor.setup import FactorSetup
from erpm.factor.variational import approximate
from erpm.runtime.progress import Progress, ProgressOption
from erpm.runtime.seeds import Seed, resolve_seed
from erpm.runtime.settings import number_between, one_of, whole_number

_DRAWS = 2000
_SLAB_SCALE = 2.0
_SPIKE_VARIANCES = {"gibbs": 0.05, "variational": 1e-6}
# The item variance that those defaults suit. Standardised items get them divided by it.
_SUITED_VARIANCE = 5.0
_DEFAULT_TRUNCATION = 100
_LEAST_NOISE = 1e-6  # as a share of the items' variance
_LEAST_SLAB = 10  # as a multiple of the spike


def _switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ERPMError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _suited_variances(items: Items) -> tuple[float, float]:
    """Return the variances of the spike and of the slab.

    A factor stands out from noise once its mean squared loading passes noise / sqrt(n p).
    """
    loadings, noise = items.rough_fit
    noise = max(noise, _LEAST_NOISE * np.mean(items.deviations**2))
    spike = noise / np.sqrt(items.values.size)
    return spike, max(np.sum(loadings**2) / max(loadings.size, 1), _LEAST_SLAB * spike)


class CUSP:
    """Gaussian factor model with a cumulative shrinkage prior, which learns its number of factors.

    Each column of loadings has one variance. It comes from an inverse-gamma slab, which makes the
    factor active, or equals a small spike; later columns are ever more likely to be in the spike.

    Parameters
    ----------
    data : DataFrame, dict of columns or 2-D array
        A row for each respondent and a column for each item. Every column is an item, so ids belong
        in the index. The items are centred.
    alpha : float, default 5
        The number of active factors expected before seeing the data.
    scale : bool, default False
        Also divide each item by its standard deviation. Results are then in those units.
    max_factors : int, optional
        The truncation. By default the least of the number of items, the number of rows and 100.
    spike_variance : float or "auto", optional
        The variance of the loadings of an inactive factor. Lower values count weaker factors. By
        default 0.05 for the Gibbs sampler and 1e-6 for the variational method, and a fifth of that
        with `scale`. "auto" suits it, and the default `slab_scale`, to the noise and the size of
        the data, and is the better choice for surveys.
    slab_shape : float, default 2
        Shape of the inverse-gamma prior of the variance of an active factor's loadings.
    slab_scale : float, optional
        Its scale: by default 2, and a fifth of that with `scale`. The variational method fixes
        that variance at ``slab_scale / slab_shape``.
    noise_shape : float, default 1
        Shape of the inverse-gamma prior of each item's noise variance.
    noise_scale : float, default 0.3
        Its scale.

    Raises
    ------
    DataError
        If a column is constant, has missing values or text, or is named and filled like ids.

    Examples
    --------
    >>> import numpy as np
    >>> from erpm.factor import CUSP
    >>> rng = np.random.default_rng(1)
    >>> items = rng.normal(size=(100, 2)) @ rng.normal(size=(2, 20)) + rng.normal(size=(100, 20))
    >>> CUSP(items).fit(seed=1).scores.shape
    (100, 2)
    """

    def __init__(
        self,
        data: Any,
        *,
        alpha: float = 5,
        scale: bool = False,
        max_factors: int | None = None,
        spike_variance: float | Literal["auto"] | None = None,
        slab_shape: float = 2,
        slab_scale: float | None = None,
        noise_shape: float = 1,
        noise_scale: float = 0.3,
    ) -> None:
        scaled = _switch("scale", scale)
        items = read_items(data, scale=scaled)
        nitems = len(items.names)
        if max_factors is None:
            max_factors = min(nitems, items.nobs, _DEFAULT_TRUNCATION)
        max_factors = whole_number("max_factors", max_factors)
        if max_factors > nitems:
            raise ERPMError(
                f"max_factors is {max_factors}, but {nitems} items have at most {nitems} factors."
            )
        automatic = isinstance(spike_variance, str)
        if automatic and spike_variance != "auto":
            raise ERPMError(
                f"spike_variance must be a positive number or 'auto', not {spike_variance!r}."
            )
        unit = 1 / _SUITED_VARIANCE if scaled else 1.0
        if automatic:
            suited_spike, unit = _suited_variances(items)
        slab = _SLAB_SCALE * unit if slab_scale is None else slab_scale
        spikes: dict[str, Any] = {name: spike * unit for name, spike in _SPIKE_VARIANCES.items()}
        if automatic:
            spikes["gibbs"] = suited_spike
        elif spike_variance is not None:
            spikes = dict.fromkeys(spikes, spike_variance)
        priors = {
            method: ShrinkagePrior(
                number_between("alpha", alpha),
                number_between("slab_shape", slab_shape),
                number_between("slab_scale", slab),
                number_between("spike_variance", spike),
                number_between("noise_shape", noise_shape),
                number_between("noise_scale", noise_scale),
                max_factors,
            )
            for method, spike in spikes.items()
        }
        _refuse_wide_spike(priors["variational"])
        # Under "auto" only the noise's prior is in fixed units, which matters for narrow items.
        narrow = automatic and np.median(items.deviations) < 1
        if slab_scale is None and (spike_variance is None or narrow):
            warn_of_unsuitable_units(items)
        self._setup = FactorSetup(items, scaled, priors, automatic)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._setup.items.nobs

    @property
    def item_names(self) -> list[Any]:
        """The items, in order."""
        return list(self._setup.items.names)

    def __repr__(self) -> str:
        return f"<CUSP: {self.nobs:,} rows, {len(self.item_names):,} items>"

    def fit(
        self,
        *,
        method: str = "gibbs",
        seed: Seed = None,
        draws: DrawsOption = _DRAWS,
        burnin: int = 5000,
        thin: int = 5,
        chains: int = 4,
        adaptive: bool = True,
        starts: int = 20,
        tol: float = 0.05,
        maxiter: int = 1000,
        rotation: str = "varimax",
        max_time: float | None = None,
        n_jobs: int = -1,
        progress: ProgressOption = "auto",
    ) -> CUSPResults:
        """Draw from the posterior, or from a mean-field approximation to it.

        Parameters
        ----------
        method : {"gibbs", "variational"}, default "gibbs"
            The variational method is faster, but its intervals are too narrow, and warn.
        seed : int or numpy.random.Generator, optional
            One seed gives the same numbers for any `n_jobs`.
        draws : int or "auto", default 2000
            The draws to keep from each chain, or from the approximation. "auto" runs the chains
            until they converge.
        burnin : int, default 5000
            Gibbs: the cycles that each chain discards first.
        thin : int, default 5
            Gibbs: the cycles from one kept draw to the next.
        chains : int, default 4
            Gibbs: the number of independent chains.
        adaptive : bool, default True
            Gibbs: from cycle 500 on, and ever more rarely, drop all inactive columns but one, or
            add one if there are no others. Otherwise keep ``max_factors + 1`` columns throughout.
        starts : int, default 20
            Variational: the number of random starts. They differ in their number of factors.
        tol : float, default 0.05
            Variational: a start ends when a cycle raises the bound by less than this.
        maxiter : int, default 1000
            Variational: the most cycles for one start.
        rotation : {"varimax", "principal"}, default "varimax"
            The orientation of the loadings and scores: for simple structure, or principal axes.
        max_time : float, optional
            Gibbs: the most seconds to sample for. The draws made by then are returned.
        n_jobs : int, default -1
            Gibbs: the number of threads; -1 is all cores.
        progress : bool or "auto", default "auto"
            Show a bar. By default only in a terminal or notebook, and after a second.

        Returns
        -------
        CUSPResults
            The number of factors, covariance, loadings and scores.

        Warns
        -----
        ConvergenceWarning
            If the method has not converged, or the number of factors reaches `max_factors`.
        DataWarning
            If the active factors leave much of the correlation unexplained.
        """
        prior = self._setup.priors[one_of("method", method, self._setup.priors)]
        _refuse_wide_spike(prior)
        one_of("rotation", rotation, ("varimax", "principal"))
        seed, adaptive = resolve_seed(seed), _switch("adaptive", adaptive)
        schedule = Schedule.read(draws, burnin, thin, chains, max_time, n_jobs)
        search: dict[str, Any] = {
            "draws": schedule.draws or _DRAWS,
            "starts": whole_number("starts", starts),
            "tol": number_between("tol", tol),
            "maxiter": whole_number("maxiter", maxiter),
        }
        try:
            with Progress("Fitting factors", progress) as bar:
                if method == "gibbs":
                    posterior = sample(self._setup, schedule, adaptive, seed, bar)
                else:
                    posterior = approximate(self._setup.items, prior, seed=seed, bar=bar, **search)
            results = CUSPResults(self, self._setup, posterior, rotation, seed)
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            raise DataError(
                "The items and the prior differ too much in scale to compute with. "
                "Pass scale=True, and leave the prior at its defaults."
            ) from error
        return announce(results)


def cusp_from(setup: FactorSetup) -> CUSP:
    """Return the model that has read this, as when a file is loaded."""
    model = CUSP.__new__(CUSP)
    model._setup = setup
    return model


def _refuse_wide_spike(prior: ShrinkagePrior) -> None:
    if prior.spike_variance >= prior.slab_variance:
        raise ERPMError(
            f"spike_variance ({prior.spike_variance:g}) must be below slab_scale / slab_shape "
            f"({prior.slab_variance:g}), or inactive factors would be larger than active ones."
        )

"""Priors on the parameters: how users give them, and what they add to a log-likelihood."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from erpm.errors import ERPMError
from erpm.estimation.parameters import find_parameter
from erpm.runtime.arrays import Bools, Floats
from erpm.terms.design import Design

_LAW = "a frozen normal or t distribution such as scipy.stats.norm(0, 2.5)"
_LEAST_BEND = -0.5  # of Jeffreys' prior, beside the information, so that noise cannot cancel that


@dataclass(frozen=True, eq=False)
class Prior:
    """Jeffreys' prior, or else independent t laws. Arrays cover the free parameters."""

    jeffreys: bool
    centres: Floats
    scales: Floats  # infinite for a parameter that has no t law
    degrees: Floats  # of freedom; infinite for a normal law

    @property
    def proper(self) -> Bools:
        """The parameters that have a proper prior, and so need no support from the data."""
        return np.isfinite(self.scales)

    @property
    def covers(self) -> Bools:
        """The parameters whose estimates the prior keeps finite."""
        return self.proper | self.jeffreys

    def _standard(self, params: Floats) -> tuple[Floats, Floats]:
        """Standardised values, and their squares over the degrees of freedom."""
        standard = (params - self.centres) / self.scales
        return standard, standard**2 / self.degrees

    def log_density(self, params: Floats) -> float:
        """Of the t laws alone, up to a constant."""
        standard, ratios = self._standard(params)
        damping = np.divide(np.log1p(ratios), ratios, out=np.ones(len(ratios)), where=ratios > 0)
        return -float((1 + 1 / self.degrees) * damping @ standard**2) / 2

    def gradient(self, params: Floats) -> Floats:
        """Of `log_density`."""
        standard, ratios = self._standard(params)
        return -(1 + 1 / self.degrees) * standard / (1 + ratios) / self.scales

    def curvature(self, params: Floats) -> Floats:
        """Minus the Hessian of `log_density`. It is negative in the tails of a t law."""
        ratios = self._standard(params)[1]
        return np.diag((1 + 1 / self.degrees) * (1 - ratios) / (1 + ratios) ** 2 / self.scales**2)

    def pull(self, params: Floats, statistics: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The log prior's gradient and its curvature, cut off at 0, given weighted draws.

        The gradient of Jeffreys' prior is half the mean of each centred statistic times the
        draw's squared Mahalanobis distance.
        """
        gradient = self.gradient(params)
        if self.jeffreys:
            centred, whitened = _whiten(statistics, weights)
            gradient = gradient + (weights * np.square(whitened).sum(axis=1)) @ centred / 2
        return gradient, self.curvature(params).clip(min=0)

    def bend(self, statistics: Floats, weights: Floats) -> Floats:
        """Minus the Hessian of the log of Jeffreys' prior. It steers steps, and is no information.

        For data on the boundary it is as large as the information or larger, so that steps which
        left it out would overshoot by more than they gain.
        """
        if not self.jeffreys:
            return np.zeros((statistics.shape[1],) * 2)
        centred, whitened = _whiten(statistics, weights)
        weighted, rank = whitened.T * weights, whitened.shape[1]
        skews = np.array([(weighted * one) @ whitened for one in whitened.T]).reshape(rank, rank**2)
        kurtosis = (weighted * np.square(whitened).sum(axis=1)) @ whitened
        values, vectors = np.linalg.eigh(skews @ skews.T - kurtosis + (rank + 2) * np.eye(rank))
        axes = (weighted @ centred).T @ vectors
        return axes * np.maximum(values / 2, _LEAST_BEND) @ axes.T

    def influence(self, statistics: Floats, weights: Floats) -> Floats:
        """What each draw adds to the error of the gradient, times the number of draws."""
        if not self.jeffreys:
            return np.zeros(statistics.shape)
        centred, whitened = _whiten(statistics, weights)
        distances = np.square(whitened).sum(axis=1)
        # Each draw also moves the mean and the covariance by which all others are measured.
        influence = (distances - whitened.shape[1] - 2)[:, None] * centred
        for k, column in enumerate(centred.T):
            skews = (whitened.T * (weights * column)) @ whitened
            influence[:, k] -= (whitened @ skews * whitened).sum(axis=1)
        return (influence - weights @ influence) / 2

    def as_code(self, names: Sequence[str]) -> str:
        """Python that gives this prior, for the same names."""
        if self.jeffreys:
            return "'jeffreys'"
        laws = {
            name: f"scipy.stats.norm({centre:g}, {scale:g})"
            if degrees == np.inf
            else f"scipy.stats.t({degrees:g}, {centre:g}, {scale:g})"
            for name, centre, scale, degrees in self._by_name(names)
            if scale < np.inf
        }
        if self.proper.all() and len(set(laws.values())) == 1:
            return laws[names[0]]
        return "{" + ", ".join(f"{name!r}: {law}" for name, law in laws.items()) + "}"

    def _by_name(self, names: Sequence[str]) -> Iterator[tuple[str, float, float, float]]:
        return zip(names, self.centres, self.scales, self.degrees, strict=True)

    def describe(self, names: Sequence[str]) -> str:
        """Words for a table, given the names of the free parameters."""
        if self.jeffreys:
            return "Jeffreys"
        laws: dict[str, list[str]] = {}
        for name, *law in self._by_name(names):
            laws.setdefault(_describe_law(*law), []).append(name)
        if len(laws) == 1:
            return next(iter(laws))
        return "; ".join(f"{law} on {', '.join(own)}" for law, own in laws.items())


def jeffreys_prior(free: Bools) -> Prior:
    return Prior(True, np.zeros(free.sum()), *np.full((2, free.sum()), np.inf))


def _describe_law(centre: float, scale: float, degrees: float) -> str:
    if scale == np.inf:
        return "flat"
    if degrees == np.inf:
        return f"normal({centre:g}, {scale:g})"
    return f"t({degrees:g} df, {centre:g}, {scale:g})"


def _whiten(statistics: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The centred draws, and the same with unit covariance in the directions in which they vary."""
    centred = statistics - weights @ statistics
    deviations = np.sqrt(weights @ centred**2)
    standard = centred / np.where(deviations > 0, deviations, 1.0)
    values, vectors = np.linalg.eigh((standard.T * weights) @ standard)
    varying = values > 1e-12
    return centred, standard @ (vectors[:, varying] / np.sqrt(values[varying]))


def read_prior(design: Design, prior: Any, free: Bools) -> Prior | None:
    """Check the `prior` that a user passed."""
    if prior is None:
        return None
    laws = np.tile([0.0, np.inf, np.inf], (len(free), 1))
    jeffreys = isinstance(prior, str) and prior.lower() == "jeffreys"
    if isinstance(prior, Mapping):
        # A parameter's own entry overrides that of its term.
        for name, law in sorted(prior.items(), key=lambda item: item[0] in design.names):
            places = _places(design, name)
            if not free[places].any():
                raise ERPMError(f"{name} is fixed, so it cannot have a prior. Leave one out.")
            laws[places] = _read_law(law, f"The prior of {name}", _LAW)
    elif not jeffreys:
        laws[:] = _read_law(prior, "prior", f"'jeffreys', {_LAW}, or a dict of those by name")
    found = Prior(jeffreys, *np.ascontiguousarray(laws[free].T))
    return found if found.covers.any() else None


def _places(design: Design, name: object) -> list[int]:
    """The columns of a term, or the one parameter of this name."""
    of_term = [k for k, column in enumerate(design.columns) if column.term == name]
    return of_term or [find_parameter(design.names, name, "prior")]


def _read_law(law: Any, what: str, forms: str) -> tuple[float, float, float]:
    """The centre, scale and degrees of freedom of a frozen distribution."""
    family = getattr(getattr(law, "dist", None), "name", None)
    if family not in ("norm", "t", "cauchy"):
        given = f"{law!r:.60}" if family is None else f"a {family} distribution"
        if getattr(law, "name", None) in ("norm", "t", "cauchy"):
            given = f"scipy.stats.{law.name} without its numbers"
        raise ERPMError(f"{what} must be {forms}. It cannot be {given}.")
    order = ("df", "loc", "scale") if family == "t" else ("loc", "scale")
    values = {"loc": 0.0, "scale": 1.0, "df": 1.0 if family == "cauchy" else np.inf}
    values |= dict(zip(order, law.args, strict=False)) | law.kwds
    if any(np.ndim(value) for value in values.values()):
        raise ERPMError(
            f"{what} must have one centre and one scale. For a prior of its own on each parameter, "
            "pass a dict by name."
        )
    centre, scale, degrees = (float(values[key]) for key in ("loc", "scale", "df"))
    if not (np.isfinite(centre) and 0 < scale < np.inf and degrees > 0):
        raise ERPMError(
            f"{what} needs a finite centre, a finite scale above 0 and, for a t distribution, "
            "degrees of freedom above 0."
        )
    return centre, scale, degrees

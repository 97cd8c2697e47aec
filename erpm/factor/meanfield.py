"""The mean-field approximation to the factor model's posterior, and its coordinate ascent.

Slab and spike are both normal here. A cycle is a few matrix products and eigendecompositions, so
it is left to NumPy. As in the sampler, `rows` is any matrix with the data's cross-products.
"""

import numpy as np
from scipy.special import betaln, digamma, entr, gammaln, softmax

from erpm.factor.prior import ShrinkagePrior
from erpm.runtime.arrays import Floats


class MeanField:
    """Independent distributions of the scores, loadings, noise variances, sticks and shares.

    Attributes
    ----------
    score_weights, score_covariance
        An observation y has normal scores with mean ``y @ score_weights`` and this covariance.
    loadings, axes, axis_variances
        Item j has normal loadings with mean ``loadings[j]`` and covariance
        ``axes @ diag(axis_variances[j]) @ axes.T``.
    noise_shape, noise_scales
        The inverse-gamma distributions of the noise variances.
    sticks
        Row h holds the chances of column h's stick. It is active if that comes after h.
    taken, left
        The beta distributions of the shares broken off, for every stick but the last.
    """

    def __init__(
        self,
        rows: Floats,
        nobs: int,
        prior: ShrinkagePrior,
        loadings: Floats,
        noise_variances: Floats,
    ) -> None:
        """Start with the given columns of loadings active, and all later ones in the spike."""
        self.rows, self.nobs, self.prior = rows, nobs, prior
        self.item_squares = np.einsum("ij,ij->j", rows, rows)
        (nitems, nactive), width = loadings.shape, prior.max_factors + 1
        self.loadings = np.pad(loadings, [(0, 0), (0, width - nactive)])
        self.axes, self.axis_variances = np.eye(width), np.zeros((nitems, width))
        self.noise_shape = prior.noise_shape + nobs / 2
        self.noise_scales = self.noise_shape * noise_variances
        self.in_slab = np.triu(np.ones((width, width), dtype=bool), 1)
        self.sticks = np.zeros((width, width))
        self.sticks[:, nactive] = 1.0
        self.update_shares()

    @property
    def activity(self) -> Floats:
        """The chance that each column is active."""
        return np.sum(self.sticks, axis=1, where=self.in_slab)

    def cycle(self) -> float:
        """Improve each distribution in turn, and return the bound on the log evidence."""
        self.update_scores()
        self.update_loadings()
        self.update_noise()
        self.trade_with_scores()
        self.update_sticks()
        self.update_shares()
        return self.bound()

    def update_scores(self) -> None:
        precisions = self.noise_shape / self.noise_scales
        precision = np.eye(len(self.axes)) + self.loading_products(precisions)
        self.score_covariance = np.linalg.inv(precision)
        self.score_weights = precisions[:, None] * self.loadings @ self.score_covariance
        means = self.rows @ self.score_weights
        self.gram = means.T @ means + self.nobs * self.score_covariance
        self.cross = self.rows.T @ means

    def update_loadings(self) -> None:
        # In units of the prior, one set of axes diagonalizes the precision of every item's row.
        spread = self.prior_precisions() ** -0.5
        strengths, directions = np.linalg.eigh(self.gram * np.outer(spread, spread))
        strengths = strengths.clip(min=0)
        precisions = (self.noise_shape / self.noise_scales)[:, None]
        self.axes = spread[:, None] * directions
        self.axis_variances = 1 / (1 + precisions * strengths)
        pull = self.cross @ self.axes
        means = precisions * self.axis_variances * pull
        self.loadings = means @ self.axes.T
        fitted_squares = (means**2 + self.axis_variances) @ strengths
        self.residuals = (self.item_squares - 2 * (means * pull).sum(1) + fitted_squares).clip(0)

    def update_noise(self) -> None:
        self.noise_scales = self.prior.noise_scale + self.residuals / 2

    def trade_with_scores(self) -> None:
        """Take the best linear map of the loadings, with its inverse on the scores.

        The fit to the data stays. Coordinate ascent alone creeps along these directions, and
        would stop far from the top. At the best map both sets of cross-products are diagonal,
        with the longest loadings where the prior is widest.
        """
        root = np.linalg.cholesky(self.gram)
        lengths, directions = np.linalg.eigh(root.T @ self.loading_products() @ root)
        precisions = self.prior_precisions()
        ranks = np.argsort(np.argsort(-precisions))
        cost = 4 * precisions * lengths[ranks].clip(min=np.finfo(float).eps * lengths[-1])
        surplus = self.nobs - len(self.loadings)
        # The positive root of a quadratic, in the form that does not cancel.
        total = abs(surplus) + np.sqrt(surplus**2 + cost)
        score_squares = (total if surplus >= 0 else cost / total) / 2
        forward = root @ directions[:, ranks] / np.sqrt(score_squares)
        back = np.linalg.inv(forward)
        self.loadings, self.axes = self.loadings @ forward, forward.T @ self.axes
        self.score_weights, self.cross = self.score_weights @ back.T, self.cross @ back.T
        self.score_covariance = back @ self.score_covariance @ back.T
        self.gram = back @ self.gram @ back.T

    def update_sticks(self) -> None:
        self.sticks = softmax(self.stick_scores(), axis=1)

    def update_shares(self) -> None:
        chosen = self.sticks.sum(axis=0)
        self.taken = 1 + chosen[:-1]
        self.left = self.prior.alpha + chosen[::-1].cumsum()[::-1][1:]

    def prior_precisions(self) -> Floats:
        inactivity = np.sum(self.sticks, axis=1, where=~self.in_slab)
        return self.activity / self.prior.slab_variance + inactivity / self.prior.spike_variance

    def loading_products(self, weights: Floats | None = None) -> Floats:
        """The expected cross-products of the columns of loadings, with a weight for each item."""
        weights = np.ones(len(self.loadings)) if weights is None else weights
        uncertainty = self.axes * (weights @ self.axis_variances) @ self.axes.T
        return self.loadings.T * weights @ self.loadings + uncertainty

    def expected_log_shares(self) -> tuple[Floats, Floats]:
        whole = digamma(self.taken + self.left)
        return digamma(self.taken) - whole, digamma(self.left) - whole

    def stick_scores(self) -> Floats:
        """The expected log prior of each column's loadings and stick, less a power of 2 pi."""
        log_taken, log_left = self.expected_log_shares()
        log_weights = np.append(log_taken, 0.0) + np.append(0.0, log_left.cumsum())
        variances = np.where(self.in_slab, self.prior.slab_variance, self.prior.spike_variance)
        squares = (self.loadings**2).sum(0) + self.axes**2 @ self.axis_variances.sum(0)
        nitems = len(self.loadings)
        return log_weights - (nitems * np.log(variances) + squares[:, None] / variances) / 2

    def bound(self) -> float:
        """The evidence lower bound, with every constant."""
        prior, n, (p, width) = self.prior, self.nobs, self.loadings.shape
        shape, scales = self.noise_shape, self.noise_scales
        # The shape is always at its best value, where the terms in log variance cancel.
        data_and_noise = -n * p / 2 * np.log(2 * np.pi) + np.sum(
            prior.noise_shape * np.log(prior.noise_scale)
            - gammaln(prior.noise_shape)
            + gammaln(shape)
            - shape * np.log(scales)
            + shape * (1 - (prior.noise_scale + self.residuals / 2) / scales)
        )
        score_entropy = n * (width + np.linalg.slogdet(self.score_covariance)[1]) / 2
        scores = score_entropy - np.trace(self.gram) / 2
        loading_entropy = p * (width / 2 + np.linalg.slogdet(self.axes)[1])
        loading_entropy += np.log(self.axis_variances).sum() / 2
        sticks = np.sum(self.sticks * self.stick_scores() + entr(self.sticks))
        log_taken, log_left = self.expected_log_shares()
        shares = np.sum(
            np.log(prior.alpha)
            + betaln(self.taken, self.left)
            - (self.taken - 1) * log_taken
            - (self.left - prior.alpha) * log_left
        )
        return float(data_and_noise + scores + loading_entropy + sticks + shares)

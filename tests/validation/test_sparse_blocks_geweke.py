"""Geweke's joint-distribution test of the sparse block models' samplers.

One chain alternates between drawing a network from the parameters and updating the parameters from
the network. If the sampler is right, it has the law of independent draws from the prior.
"""

import numpy as np
import pytest
from scipy.special import expit, logit
from support.sparse_blocks import ties_of

from erpm.blockmodels import simulation
from erpm.runtime.montecarlo import effective_size, error_of_mean
from erpm_ext.sparse_blocks.baseline import BaselineChain
from erpm_ext.sparse_blocks.measure import MeasureChain
from erpm_ext.stop import Stop

pytestmark = pytest.mark.validation

SHARED_PRIORS = [(6.0, 4.0), (6.0, 3.0), (10.0, 3.0)]  # lambda_a, lambda_b, concentration
LIMIT = 4.0  # standard errors; all the cases together compare about 150 means


def gamma_draws(priors, rng):
    return np.array([rng.gamma(shape, 1 / rate) for shape, rate in priors])


class Measure:
    """The parameters are `position[:5]`, the blocks' intensities and the rates."""

    priors = np.array([*SHARED_PRIORS, (3.0, 6.0), (8.0, 8.0), (8.0, 2.5)])
    angles = np.pi * (np.arange(400) + 0.5) / 400

    def __init__(self, nblocks, directed, binary, hidden):
        self.nblocks, self.directed, self.binary, self.hidden = nblocks, directed, binary, hidden

    def from_prior(self, rng):
        shape, rate, concentration, _, tau, alpha = gamma_draws(self.priors, rng)
        position = np.log([shape, rate, concentration, 1, tau])
        position[3] = logit(rng.beta(*self.priors[3]))
        alphas = alpha * rng.dirichlet([concentration / self.nblocks] * self.nblocks)
        rates = simulation.draw_rates(self.nblocks, shape, rate, self.directed, rng)
        return position, alphas, rates if self.nblocks > 1 else np.array([[2.0 - self.directed]])

    def angle_given_mass(self, mass, alpha, sigma, rng):
        u = self.angles
        log_a = sigma * np.log(np.sin(sigma * u)) - np.log(np.sin(u))
        log_e = (log_a + np.log(alpha / sigma) - sigma * np.log(mass)) / (1 - sigma)
        log_e += np.log(np.sin((1 - sigma) * u))
        cell = (log_e - np.exp(log_e) + rng.gumbel(size=len(u))).argmax()
        return logit((cell + rng.random()) / len(u))

    def chain(self, parameters, rng):
        """Draw the atoms and a network. Give up if the sampler would not see all the nodes."""
        position, alphas, rates = parameters
        sigma, tau = expit(position[3]), np.exp(position[4])
        drawn = simulation.draw_measure(alphas, sigma, tau, rates, self.directed, rng)
        n = len(drawn.labels)
        counts = np.zeros((n, n))
        np.add.at(counts, tuple(drawn.ends if self.directed else np.sort(drawn.ends, axis=0)), 1)
        ties = ties_of(counts, rng.random((n, n)) < self.hidden, self.directed, self.binary)
        if n == 0 or not ties.degrees().all() or drawn.unseen.min() < 1e-300:
            return None
        chain = MeasureChain(ties, drawn.labels, self.priors, rng.integers(2**62), self.nblocks)
        seen = np.bincount(drawn.labels, drawn.weights, self.nblocks)
        angles = [
            self.angle_given_mass(*x, sigma, rng) for x in zip(drawn.unseen, alphas, strict=True)
        ]
        blocks = np.column_stack(
            [*np.log([alphas, np.where(seen > 0, seen, 1), drawn.unseen]), angles]
        )
        np.asarray(chain.position)[:] = [*position, *blocks.ravel()]
        np.asarray(chain.weights)[0], np.asarray(chain.rates)[:] = drawn.weights, rates
        chain.lines = np.array([[0.5, -0.3, 0.2, -0.4, 0.1, 0.6]])
        chain.draw_counts()
        return chain

    def parameters(self, chain):
        position = np.array(chain.position)
        return position[:5], np.exp(position[5::4]), np.array(chain.rates)

    def figures(self, chain):
        position, labels = np.asarray(chain.position), np.asarray(chain.labels)
        alphas, _, unseen, angles = position[5:].reshape(-1, 4).T
        figures = {
            "logit sigma": position[3],
            "logit sigma squared": position[3] ** 2,
            "log tau": position[4],
            "log alpha": np.log(np.exp(alphas).sum()),
            "first log alpha": alphas[0],
            "unseen mass": np.log(np.exp(unseen).sum()),
            "first log unseen mass": np.arcsinh(unseen[0]),
            "angle": expit(angles).mean(),
            "log weight": np.log(chain.weights).mean(),
            "alpha of a node's block": alphas[labels].mean(),
            "log nodes": np.log(len(labels)),
        }
        return figures | common_figures(chain, self.nblocks > 1)


class Baseline:
    """The parameters are `position`, the blocks, the weights and the rates."""

    n = 7

    def __init__(self, nblocks, directed, binary, hidden, corrected):
        self.nblocks, self.directed, self.binary, self.hidden = nblocks, directed, binary, hidden
        self.corrected = corrected
        self.priors = np.array([(6.0, 6.0), (6.0, 3.0), (4.0, 2.5)] + [(4.0, 3.0)] * corrected)

    def from_prior(self, rng):
        values = gamma_draws(self.priors, rng)
        labels = simulation.draw_blocks(self.n, self.nblocks, values[2], rng)
        labels = np.unique(labels, return_inverse=True)[1]
        weights = np.ones((1, self.n))
        if self.corrected:
            weights = simulation.draw_weights(labels, values[3], 1 + self.directed, rng)
        rates = simulation.draw_rates(labels.max() + 1, *values[:2], self.directed, rng)
        return np.log(values), labels, weights, rates

    def chain(self, parameters, rng):
        position, labels, weights, rates = parameters
        counts = rng.poisson(rates[np.ix_(labels, labels)] * np.outer(weights[0], weights[-1]))
        ties = ties_of(counts, rng.random(counts.shape) < self.hidden, self.directed, self.binary)
        capacity, finite = self.nblocks or self.n, self.nblocks is not None
        seed = rng.integers(2**62)
        chain = BaselineChain(ties, labels, self.priors, seed, capacity, finite, self.corrected)
        np.asarray(chain.position)[:], np.asarray(chain.weights)[:] = position, weights
        np.asarray(chain.rates)[: len(rates), : len(rates)] = rates
        chain.draw_counts()
        return chain

    def parameters(self, chain):
        labels = np.array(chain.labels)
        rates = np.array(chain.rates)[: labels.max() + 1, : labels.max() + 1]
        return np.array(chain.position), labels, np.array(chain.weights), rates

    def figures(self, chain):
        figures = common_figures(chain, True)
        if self.corrected:
            figures["log gamma"] = chain.position[3]
            figures["squared sending weight"] = np.square(chain.weights)[0].mean()
            figures["squared receiving weight"] = np.square(chain.weights)[-1].mean()
        return figures


def common_figures(chain, has_blocks):
    figures = {
        "log-likelihood": np.arcsinh(chain.loglike),
        "ties": np.log1p(np.sum(chain.counts)),
        "self-ties": np.log1p(np.sum(chain.self_counts)),
    }
    if has_blocks:
        labels = np.asarray(chain.labels)
        rates = np.sqrt(np.asarray(chain.rates)[np.ix_(labels, labels)])
        figures |= dict(
            zip(["lambda_a", "lambda_b", "concentration"], chain.position, strict=False)
        )
        figures |= {
            "blocks": len(set(labels)),
            "pairs together": (labels[:, None] == labels).mean(),
            "rate": rates.mean(),
            "own rate": rates.diagonal().mean(),
        }
    return figures


def z_scores(model, length, seed, sampled=None):
    """Compare the two simulators. `sampled` is a model to update with in place of the true one."""
    rng, stop, trace = np.random.default_rng(seed), Stop(), np.empty((3, 10))
    independent, successive = [], []
    while len(independent) < length // 2:
        if (chain := model.chain(model.from_prior(rng), rng)) is not None:
            independent.append(model.figures(chain))
            current = chain
    for _ in range(length):
        # Keeping the old network when the new one is refused is a Metropolis step.
        current = (sampled or model).chain(model.parameters(current), rng) or current
        current.run(trace, stop)
        successive.append(model.figures(current))
    first, second = (
        np.array([[list(row.values()) for row in rows]]) for rows in (independent, successive)
    )
    gaps = (second.mean(axis=1) - first.mean(axis=1))[0]
    scores = gaps / np.hypot(error_of_mean(first), error_of_mean(second))
    return dict(zip(independent[0], scores, strict=True)), effective_size(second).min()


CASES = {
    "CRMSBM, 1 block, counts": Measure(1, False, False, 0.0),
    "CRMSBM, 1 block, directed, binary, hidden": Measure(1, True, True, 0.15),
    "CRMSBM, 3 blocks, binary, hidden": Measure(3, False, True, 0.15),
    "CRMSBM, 2 blocks, directed, counts, hidden": Measure(2, True, False, 0.15),
    "DCSBM, open, binary, hidden": Baseline(None, False, True, 0.2, True),
    "DCSBM, open, directed, counts": Baseline(None, True, False, 0.0, True),
    "DCSBM, 3 blocks, directed, binary, hidden": Baseline(3, True, True, 0.2, True),
    "PoissonIRM, open, directed, binary, hidden": Baseline(None, True, True, 0.2, False),
    "PoissonIRM, 3 blocks, counts, hidden": Baseline(3, False, False, 0.2, False),
}


@pytest.mark.parametrize("name", CASES)
def test_sampler_keeps_the_joint_distribution(name):
    length = 2_500 if isinstance(CASES[name], Measure) else 12_000
    scores, ess = z_scores(CASES[name], length, seed=list(CASES).index(name))
    worst = max(scores, key=lambda figure: abs(scores[figure]))
    print(
        f"\n{name}: {len(scores)} means, "
        f"largest |z| {abs(scores[worst]):.2f} ({worst}), ESS {ess:.0f}"
    )
    assert ess > 200
    assert abs(scores[worst]) < LIMIT, scores


def test_the_test_notices_a_slightly_wrong_prior():
    model, wrong = Measure(1, False, False, 0.0), Measure(1, False, False, 0.0)
    wrong.priors = model.priors.copy()
    wrong.priors[3, 0] += 1  # what a missing Jacobian would do
    scores, _ = z_scores(model, 1_500, seed=1, sampled=wrong)
    print(f"\nWith a wrong prior on sigma: z {scores['logit sigma']:.1f}")
    assert scores["logit sigma"] > LIMIT

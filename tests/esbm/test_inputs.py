import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support.block_truth import EIGHT, small_network

from erpm import DataError, DataWarning, ERPMError, FormulaError
from erpm.blockmodels import ESBM
from erpm.distributions import ESC, DirichletMultinomial, Ewens

TIES, COUNTS = small_network("bernoulli", False), small_network("poisson", False)
LABELS = np.array([0, 0, 0, 1, 1, 1, 2, 2])


def density(attributes, data=EIGHT, **options):
    return ESBM(TIES, data=data, attributes=attributes, **options)._target.log_density(LABELS)


def test_every_form_of_a_network_gives_the_same_likelihood():
    names = list("abcdefgh")
    forms = [
        sparse.csr_matrix(TIES),
        2.5 * TIES + np.eye(8),
        pd.DataFrame(TIES, names, names),
        pd.DataFrame(np.argwhere(np.triu(TIES))[::-1] + 1, columns=["from", "to"]),
        nx.from_numpy_array(TIES),
    ]
    expected = ESBM(TIES).loglike(LABELS)
    assert [ESBM(form).loglike(list("xxxyyyzz")) for form in forms] == pytest.approx([expected] * 5)


def test_doubtful_networks_warn():
    with pytest.warns(DataWarning, match="family='poisson'"):
        assert ESBM(COUNTS).loglike(LABELS) == ESBM(COUNTS > 0).loglike(LABELS)
    with pytest.warns(DataWarning, match="directed=True"):
        assert ESBM(np.triu(TIES)).loglike(LABELS) == ESBM(TIES).loglike(LABELS)
    with pytest.warns(DataWarning, match="repeats some pairs"):
        ESBM([(1, 2), (1, 2), (2, 3)], family="poisson")
    with pytest.warns(DataWarning, match="no ties"):
        model = ESBM(np.zeros((4, 4)))
    assert model.fit(draws=300, seed=0).summary().facts["Misclassification"] == "0.000"


def test_two_nodes_are_enough():
    results = ESBM([("a", "b")], prior=Ewens(1)).fit(draws=500, seed=0)
    evidence = results.log_evidence(particles=256)
    assert evidence == pytest.approx(np.log(0.5), abs=4 * evidence.mcse + 1e-9)
    assert results.partition.index.tolist() == ["a", "b"]
    assert results.waic == pytest.approx(-2 * (np.log(2 / 3) - 0.25))


def test_attributes_are_read_by_kind():
    codes = EIGHT.assign(code=pd.factorize(EIGHT["role"])[0], flag=[0, 0, 1, 0, 1, 1, 1, 0])
    assert density("~ C(code)", codes) == density("role") == density("~ role", attribute_prior=1)
    assert density("~ flag", codes) == density("~ C(flag)", codes)
    assert density("~ age") == pytest.approx(density("~ I(1e6 * age + 1e9)"))
    assert density("~ age") == density("~ age", EIGHT.astype(str))
    outside = EIGHT["age"].to_numpy()  # noqa: F841 (the formula reads it)
    model = ESBM(TIES, data=EIGHT, attributes="~ outside")
    assert model._target.log_density(LABELS) == density("~ age")
    with pytest.warns(DataWarning, match=r"C\(code\)"):
        assert density("~ code", codes) == pytest.approx(density("~ center(code)", codes))


def test_forms_of_the_attribute_prior_agree():
    forms = ([1, 2, 3], np.arange(1, 4), {"role": [1, 2, 3]}, {"role": {"c": 3, "b": 2, "a": 1}})
    found = {density("~ role + age", attribute_prior=form) for form in forms}
    assert len(found) == 1
    assert density("~ role + age") not in found


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"network": np.ones((3, 4))}, DataError, "square"),
        ({"network": np.zeros((1, 1)), "data": None}, DataError, "one node"),
        ({"network": np.where(TIES, np.nan, 0)}, DataError, "missing"),
        ({"network": TIES / 2, "family": "poisson"}, DataError, "whole counts.*0.5"),
        ({"network": -TIES, "family": "poisson"}, DataError, "whole counts.*-1"),
        ({"network": TIES * 1e15, "family": "poisson"}, DataError, "limit"),
        ({"family": "gaussian"}, ERPMError, "'bernoulli', 'poisson'"),
        ({"a": 0}, ERPMError, "a must"),
        ({"prior": ESC.poisson}, ERPMError, "Gnedin"),
        ({"prior": Ewens}, ERPMError, "its parameters"),
        ({"attributes": "~ role", "data": None}, DataError, "data="),
        ({"attributes": "~ rol"}, FormulaError, "Did you mean role"),
        ({"attributes": ["role"]}, FormulaError, "must be a formula"),
        ({"attributes": "age ~ role"}, FormulaError, "left side"),
        ({"attributes": "~ age:role"}, FormulaError, "interactions"),
        ({"attributes": "~ I(0 * age)"}, DataError, "same for every node"),
        ({"attributes": "~ age", "data": EIGHT.replace(41, np.nan)}, DataError, "age.*actor 4"),
        ({"attribute_prior": 2}, ERPMError, "needs attributes"),
        ({"attributes": "~ role", "attribute_prior": [1, 2]}, ERPMError, "3 levels"),
        ({"attributes": "~ role", "attribute_prior": -1}, ERPMError, "above 0"),
        ({"attributes": "~ role", "attribute_prior": {"a": 1}}, ERPMError, "its keys"),
        ({"attributes": "~ age", "attribute_prior": 2}, ERPMError, "continuous"),
        ({"attributes": "~ age", "attribute_prior": {"age": {"sd": 1}}}, ERPMError, "kappa"),
    ],
)
def test_invalid_models_are_refused(options, error, words):
    with pytest.raises(error, match=words):
        ESBM(**{"network": TIES, "data": EIGHT, **options})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"draws": 0}, "draws"),
        ({"burnin": -1}, "burnin"),
        ({"draws": 10**9}, "limit"),
        ({"start": [0, 1]}, "2 values"),
        ({"start": LABELS}, "forbids"),
    ],
)
def test_invalid_fits_are_refused(options, words):
    with pytest.raises(ERPMError, match=words):
        ESBM(TIES, prior=DirichletMultinomial(1, 2)).fit(**options)

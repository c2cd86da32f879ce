"""A term that the package knows nothing of."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.linalg import block_diag

import sm2ts
from sm2ts.splines.penalties import Block, Difference
from sm2ts.terms.base import Term
from tests import dense
from tests.models.test_hazard import S, U


@dataclass(frozen=True, eq=False)
class steps(Term):
    cuts: np.ndarray

    @classmethod
    def learn(cls, label, surface, x, count=4):
        return cls(label, np.quantile(x, np.arange(1, count + 1) / (count + 1)))

    def columns(self, x):
        return (x[:, None] > self.cuts) * 1.0

    @property
    def blocks(self):
        return [Block((1, len(self.cuts)), [Difference(np.eye(len(self.cuts)))])]


@pytest.fixture(scope="module")
def fitted():
    data = sm2ts.datasets.load_mgus2().dropna().reset_index(drop=True)[:400]
    options = {"u_edges": U, "s_edges": S, "n_splines": (5, 4)}
    model = sm2ts.TwoTimeScalePoissonGAM.from_formula(
        "years ~ sex + steps(hgb, count=5)", data, "cause", "age", "death", **options
    )
    return data, model.fit(cov_type="nonrobust")


def test_all_smoothing_parameters_are_at_the_dense_reml_optimum(fitted):
    data, results = fitted
    years, died = data["years"].to_numpy(), (data["cause"] == "death").to_numpy()
    record, j, k, y, time = dense.split(data["age"].to_numpy(), 0 * years, years, died, U, S)
    above = data[["hgb"]].to_numpy() > np.quantile(data["hgb"], np.arange(1, 6) / 6)
    x = np.column_stack([data["sex"] == "M", above])[record]
    x = np.hstack([x, dense.tensor_design(U, S, (5, 4))[j * 12 + k]])

    def fit(log_rho):
        rho = np.exp(log_rho)
        penalty = block_diag(0, rho[0] * np.eye(5), dense.tensor_penalty((5, 4), rho[1:]))
        params, covariance, _, mean = dense.fit(y, x, time, penalty, tolerance=1e-7)
        value = params @ penalty @ params - 2 * (y @ np.log(mean) - mean.sum())
        value -= np.linalg.slogdet(covariance)[1] + np.log(np.linalg.eigvalsh(penalty)[5:]).sum()
        return value, params, covariance

    ours = np.log(results._fitted.penalty.rho)
    value, params, covariance = fit(ours)
    assert_allclose(results.params, params, atol=1e-6)
    assert_allclose(results.cov_params(), covariance, atol=1e-6)
    best = optimize.minimize(lambda at: fit(at)[0], ours.clip(-8, 8), bounds=[(-9, 9)] * 3)
    assert value <= best.fun + 1e-3


def test_it_has_curves_a_summary_and_a_file(fitted):
    _, results = fitted
    ratio = results.contrast({"hgb": 20}, {"hgb": 5}, u=70, s=1)["estimate"].item()
    assert ratio == pytest.approx(np.exp(results.params.filter(like="steps").sum()))
    assert ratio < 0.8
    assert "steps(hgb, count=5)" in str(results.summary())
    assert list(results.hazard_ratios().index) == ["sex[T.M]"]
    at = {"u": 70, "s": 5, "covariates": results.reference}
    assert pickle.loads(pickle.dumps(results)).hazard(**at).equals(results.hazard(**at))

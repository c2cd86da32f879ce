"""Where interpolation or a calibrated sample would be wrong, many people get exact curves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm2ts
from sm2ts.curves.evaluator import CurveEvaluator
from sm2ts.curves.populations import average, interpolation
from sm2ts.curves.quantities import SURVIVAL
from sm2ts.curves.request import CurveRequest
from tests.curves.test_curves import with_params

S = [3.0, 9.0]


def jagged(formula, **options):
    """A fit whose surface's coefficients are replaced by a wild zigzag."""
    data = sm2ts.datasets.load_mgus2()
    data = data.assign(cause=data["cause"] != "censored", male=(data["sex"] == "M") * 1)
    results = sm2ts.CompetingRisks.from_formula(formula, data, "cause", "age", **options).fit(rho=1)
    params = results.params.to_numpy().copy()
    n_effects = results._fit.design.causes[0].n_effects
    params[n_effects:] += np.random.default_rng(0).normal(0, 8, len(params) - n_effects)
    return with_params(results, params)


def people(n):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"age": rng.uniform(30, 90, n), "male": rng.integers(2, size=n)})


def exactly(results, rows):
    """So few at a time that no short cut is taken."""
    parts = [results.survival(rows[i : i + 2000], s=S) for i in range(0, len(rows), 2000)]
    return pd.concat(parts)


QUESTIONS = {
    "each": lambda results, rows: results.survival(rows, s=S)["estimate"],
    "average": lambda results, rows: results.survival(rows, s=S, average=True)["estimate"],
    "risks": lambda results, rows: average.curve_values(*_request(results, rows)).ravel(),
}


def _request(results, rows):
    evaluator = CurveEvaluator(results._hazards(SURVIVAL), CurveRequest(SURVIVAL, rows, s=S))
    return evaluator.hazards, evaluator.target, evaluator.row_profiles()[0]


@pytest.mark.parametrize("question", ["each", "risks"])
def test_interpolation_gives_way_where_it_is_wrong(question, monkeypatch):
    results = jagged("years ~ male")
    rows = people(4000)
    expected = exactly(results, rows)["estimate"]
    ask = QUESTIONS[question]
    assert_allclose(ask(results, rows), expected, atol=1e-6, rtol=0)

    monkeypatch.setattr(interpolation.Interpolant, "_is_accurate", lambda *_: True)
    assert np.abs(np.asarray(ask(results, rows)) - expected).max() > 1e-5


def test_a_calibrated_sample_gives_way_where_it_is_wrong(monkeypatch):
    results = jagged("years ~ varying(male, 's', 4)")
    rows = people(6000)
    expected = exactly(results, rows).groupby("s")["estimate"].mean().to_numpy()
    assert_allclose(QUESTIONS["average"](results, rows), expected, atol=1e-6, rtol=0)

    monkeypatch.setattr(average, "_AGREEMENT", np.inf)
    assert np.abs(QUESTIONS["average"](results, rows) - expected).max() > 3e-5

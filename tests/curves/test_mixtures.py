"""Hazards and conditional curves of mixtures: over frailties, and over a population."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning

import sm2ts
from tests.invariants.cases import people

DATA = people(1500).assign(site=lambda data: data["site"] + 12 * (data.index % 3))
ROWS = DATA[:40]
PERSON = {"u": 70, "covariates": {"x": 0.5}, "marginal": True}
MIXTURES = {
    "marginal": PERSON,
    "average": {"data": ROWS, "average": True},
    "both": {"data": ROWS[:6].drop(columns="site"), "average": True, "marginal": True},
}
each_mixture = pytest.mark.parametrize("mixture", MIXTURES.values(), ids=MIXTURES)


@pytest.fixture(scope="module")
def results():
    formula = {"a": "time ~ x + frailty(site)", "b": "time ~ x"}
    fitted = sm2ts.CompetingRisks.from_formula(formula, DATA, "cause", "age", n_splines=5).fit()
    assert fitted["a"].frailty_sd.item() > 0.3
    return fitted


def values(curve, **options):
    return curve(**options)["estimate"].to_numpy()


@each_mixture
def test_a_hazard_is_the_density_over_survival(results, mixture):
    s = np.array([0.5, 2, 5])
    before, after = (
        values(results.cumulative_incidence, s=s + h, **mixture) for h in (-1e-4, 1e-4)
    )
    survival = np.tile(values(results.survival, s=s, **mixture), 2)
    expected = (after - before) / 2e-4 / survival
    assert_allclose(values(results.hazard, s=s, **mixture), expected, rtol=1e-5)
    assert_allclose(values(results.log_hazard, s=s, **mixture), np.log(expected), atol=1e-5)


@each_mixture
@pytest.mark.parametrize("given", [None, 1.0])
def test_a_cumulative_hazard_integrates_the_hazard(results, mixture, given):
    low = given or 0
    nodes, weights = np.polynomial.legendre.leggauss(40)
    roots = (nodes + 1) / 2
    hazard = values(results.hazard, s=low + 3 * roots**2, given=given, **mixture).reshape(2, -1)
    found = values(results.cumulative_hazard, s=low + 3, given=given, **mixture)
    assert_allclose(found, hazard @ (3 * roots * weights), rtol=2e-4)


def test_conditional_curves_are_ratios(results):
    alive = values(results.survival, s=[2, 5], **PERSON)
    incidence = values(results.cumulative_incidence, s=[2, 5], **PERSON).reshape(2, 2)
    lived = values(results.restricted_mean, s=[2, 5], **PERSON)
    at = {"s": 5, "given": 2, **PERSON}
    assert_allclose(values(results.survival, **at), alive[1] / alive[0], rtol=1e-6)
    assert_allclose(values(results.cumulative_incidence, **at), np.diff(incidence)[:, 0] / alive[0])
    assert_allclose(values(results.restricted_mean, **at), np.diff(lived) / alive[0], rtol=1e-6)
    rows = ROWS[:2].assign(age=70.0001, x=0.5, since=[2, 0])
    by_row = values(results.survival, data=rows, s=5, given="since", marginal=True)
    assert_allclose(by_row, [alive[1] / alive[0], alive[1]], rtol=1e-4)


@each_mixture
@pytest.mark.parametrize("name", ["hazard", "cumulative_hazard", "cumulative_incidence"])
def test_errors_agree_with_simulation(results, mixture, name):
    at = {"s": [2, 5], "given": 1, **mixture}
    simulated = getattr(results, name)(**at, method="simulation", n_draws=1500)
    assert_allclose(getattr(results, name)(**at)["se"], simulated["se"], rtol=0.08)


def test_a_marginal_hazard_ratio_is_nearer_1_among_survivors(results):
    at = {"u": 70, "s": [0.01, 6], "cause": "a"}
    marginal = values(results.contrast, a={"x": 1}, b={"x": 0}, marginal=True, **at)
    conditional = np.exp(results["a"].params["x"])
    assert marginal[0] == pytest.approx(conditional, rel=0.005)
    assert 1 < marginal[1] < 0.98 * conditional
    sides = [{"covariates": {"x": x}, "data": ROWS, "average": True, "s": 3} for x in (1, 0)]
    ratio = values(results.hazard, **sides[0]) / values(results.hazard, **sides[1])
    assert_allclose(
        results.contrast({"x": 1}, {"x": 0}, "hazard", ROWS, s=3, average=True)["estimate"], ratio
    )


def test_one_causes_population_needs_the_others(results):
    at = {"data": ROWS, "s": 4, "average": True}
    with pytest.warns(SpecificationWarning, match="competing="):
        results["a"].hazard(**at)
    found = results["a"].hazard(**at, competing=[results["b"]])
    assert_allclose(found[["estimate", "se"]], results.hazard(**at, cause="a")[["estimate", "se"]])

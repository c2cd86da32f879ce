"""`population="sampled"`: the error of drawing the people, against the jackknife."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm2ts
from benchmarks import cohorts
from benchmarks.illness import STATES, histories

S = [2.0, 8.0]


def added_variance(curve, *arguments, **options):
    options = {"s": S, "average": True} | options
    fixed = curve(*arguments, **options)
    sampled = curve(*arguments, **options, population="sampled")
    assert_allclose(sampled["estimate"], fixed["estimate"])
    assert (sampled["lower"] < fixed["lower"]).all()
    return (sampled["se"] ** 2 - fixed["se"] ** 2).to_numpy()


def jackknife(estimate, people):
    without_each = np.array([estimate(people.drop(label)) for label in people.index])
    return (len(people) - 1) * without_each.var(axis=0)


@pytest.fixture(scope="module")
def people():
    return sm2ts.datasets.load_mgus2().dropna(subset="hgb").iloc[:60]


@pytest.mark.parametrize(
    "name", ["survival", "cumulative_incidence", "years_lost", "hazard", "cumulative_hazard"]
)
def test_each_quantity_adds_the_jackknifes_variance(sex_fit, people, name):
    curve = getattr(sex_fit, name)
    expected = jackknife(lambda rows: curve(rows, s=S, average=True)["estimate"], people)
    rtol = 0.1 if "hazard" in name else 1e-6  # the others are linear in the people
    assert_allclose(added_variance(curve, people), expected, rtol=rtol)


def test_a_contrast_adds_the_variance_of_each_persons_difference(sex_fit, people):
    sides = {"sex": "M"}, {"sex": "F"}, "survival", people
    each = sex_fit.contrast(*sides, s=S)
    expected = each.groupby("s")["estimate"].var() / len(people)
    assert_allclose(added_variance(sex_fit.contrast, *sides), expected, rtol=1e-6)


def test_a_standard_fixes_the_shares_of_its_age_groups(sex_fit, people):
    standard = {"15-69": 0.3, "70+": 0.7}
    each = sex_fit.survival(people, s=5)["estimate"].groupby(people["age"] >= 70)
    expected = [0.3**2, 0.7**2] @ (each.var(ddof=0) / each.size()) * 60 / 58
    found = added_variance(sex_fit.survival, people, s=5, standard=standard)
    assert found == pytest.approx(expected, rel=1e-6)


def test_the_fits_clusters_are_what_is_drawn():
    data = cohorts.clustered(0, 600, 30, 0)
    model = sm2ts.TwoTimeScalePoissonGAM.from_formula("years ~ treated", data, "died", "age")
    results = model.fit(cov_type="cluster", cov_kwds={"groups": "group"})
    each = results.survival(data, s=5)["estimate"]
    sums = (each - each.mean()).groupby(data["group"]).sum() / len(data)
    expected = (sums**2).sum() * 30 / 29
    assert added_variance(results.survival, data, s=5) == pytest.approx(expected, rel=1e-6)


def test_states_add_the_variance_of_the_peoples_probabilities():
    data = histories(400, 0)
    results = sm2ts.MultiState.from_formula("~ x", data, "age", STATES).fit()
    each = results.state_probability(data, s=S).groupby(["state", "s"], sort=False)["estimate"]
    assert_allclose(added_variance(results.state_probability, data), each.var() / 400, rtol=1e-3)


def test_draws_bands_quantiles_and_the_bootstrap_widen_too(sex_fit, people):
    at = {"s": S, "average": True, "population": "sampled"}
    delta = sex_fit.survival(people, **at)
    numbers = ["se", "lower", "upper"]
    simulated = sex_fit.survival(people, **at, method="simulation")
    assert_allclose(simulated[numbers], delta[numbers], rtol=0.03)
    band = sex_fit.survival(people, **at, simultaneous=True)
    assert (band["lower"] < delta["lower"]).all()

    fixed, sampled = (
        sex_fit.quantile(0.5, people, average=True, population=population)["se"].item()
        for population in ("fixed", "sampled")
    )
    assert sampled > 1.3 * fixed
    assert_allclose(sex_fit.bootstrap(40).survival(people, **at)["se"], delta["se"], rtol=0.3)


def test_what_is_no_sample_is_refused(sex_fit, people):
    with pytest.raises(ValueError, match="is for averages"):
        sex_fit.survival(people, s=S, population="sampled")
    with pytest.raises(ValueError, match="several people"):
        sex_fit.survival(people[:1], s=S, average=True, population="sampled")
    with pytest.raises(ValueError, match="'fixed', 'sampled'"):
        sex_fit.survival(pd.DataFrame(people), s=S, average=True, population="random")

"""Curves for a frame: computed columns, spells, and which rows are the fitted ones."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts

SMALL = {"n_splines": (5, 5), "bin_width": (5, 1)}


@pytest.fixture
def population():
    """With constant hazards, so that each person's survival is known."""
    rng = np.random.default_rng(1)
    n = 6000
    data = pd.DataFrame({"age": rng.uniform(45, 80, n), "z": rng.normal(size=n)})
    rate = 0.12 * np.exp(0.8 * data["z"] + 0.03 * (data["age"] - 60))
    time = rng.exponential(1 / rate)
    return data.assign(
        time=np.minimum(time, 10),
        dead=time <= 10,
        survival_at_5=np.exp(-5 * rate),
        prob=np.where(data["z"] > 0, 0.8, 0.15),
        high=(data["z"] > 0).astype(int),
    )


def fit(data, covariates="z", u="age", **keywords):
    gam = sm2ts.TwoTimeScalePoissonGAM
    return gam.from_formula(f"time ~ {covariates}", data, "dead", u, **SMALL, **keywords).fit()


def average(results, rows):
    return results.survival(rows, s=5, average=True)["estimate"].item()


@pytest.mark.parametrize("form", [pd.Series, np.asarray])
def test_computed_weights_give_the_average_of_the_population(population, form):
    sample = population[np.random.default_rng(2).random(len(population)) < population["prob"]]
    results = fit(sample, weights=form(1 / sample["prob"]), weight_type="sampling")
    found = results.survival(sample, s=5, average=True).iloc[0]
    assert found["se"] < 0.015
    truth = population["survival_at_5"].mean()
    assert found["estimate"] == pytest.approx(truth, abs=2 * found["se"])
    assert sample["survival_at_5"].mean() < truth - 0.1


COMPUTED = {
    "offset": lambda data: np.log(data["prob"]),
    "strata": lambda data: 1 - data["high"],
    "u": lambda data: data["age"] / 2 + 30,
    "weights": lambda data: data["high"] + 1,
}


@pytest.mark.parametrize("keyword", COMPUTED)
def test_computed_values_hold_for_the_fitted_rows_and_are_asked_for_others(population, keyword):
    data = population[:1500]
    values = COMPUTED[keyword](data)
    results = fit(data, **{keyword: values})
    named = fit(data.assign(computed=values), **{keyword: "computed"})
    some = data[data["z"] > -0.5][::-1]
    expected = average(named, some.assign(computed=values))
    assert average(results, some) == pytest.approx(expected)

    others = population[1500:3000].reset_index(drop=True)
    with pytest.raises(ValueError, match=f"{keyword}= had computed values") as refusal:
        average(results, others)
    column = str(refusal.value).partition("in a column '")[2].partition("'")[0]
    values = COMPUTED[keyword](others)
    expected = average(named, others.assign(computed=values))
    assert average(results, others.assign(**{column: values})) == pytest.approx(expected)


def test_other_records_are_not_given_an_array_of_weights_silently(population):
    results = fit(population[:1000], weights=np.arange(1000) % 3 + 1)
    with pytest.warns(ValueWarning, match="count as 1"):
        average(results, population[1000:2000])


def test_an_average_counts_each_person_once(population):
    people = population[:2000]
    spells = people.loc[people.index.repeat(np.ceil(people["time"]).astype(int))]
    spells = spells.rename_axis("person").reset_index()
    spells["start"] = spells.groupby("person").cumcount()
    spells["dead"] &= spells["start"] + 1 >= spells["time"]
    spells["time"] = np.minimum(spells["time"], spells["start"] + 1)
    found = average(fit(spells, entry="start", id="person"), spells)
    assert found == pytest.approx(average(fit(people), people))
    assert found == pytest.approx((people["time"] > 5).mean(), abs=0.01)


@pytest.mark.parametrize("is_loaded", [False, True])
def test_another_population_of_the_same_size_is_not_the_fitted_one(population, is_loaded):
    results = fit(population)
    if is_loaded:
        file = io.BytesIO()
        results.save(file)
        results = sm2ts.load(io.BytesIO(file.getvalue()))
    others = population.assign(time=population["time"].where(population["age"] < 60))
    each = results.survival(population[["age", "z"]], s=5)["estimate"]
    assert average(results, others) == pytest.approx(each.mean(), rel=1e-4)


def test_clusters_are_those_of_the_frame_as_it_was_given(population):
    data = pd.concat([population[:500].assign(family=np.arange(500))] * 4, ignore_index=True)
    model = sm2ts.TwoTimeScalePoissonGAM.from_formula("time ~ z", data, "dead", "age", **SMALL)
    data.loc[:, "family"] = np.sort(data["family"])
    clustered = model.fit(rho=1, cov_type="cluster", cov_kwds={"groups": "family"})
    independent = model.fit(rho=1, cov_type="HC0")
    # Four copies of a person tell no more than one.
    assert clustered.bse["z"] / independent.bse["z"] == pytest.approx(2, rel=0.01)


def test_the_bootstrap_of_a_frailty_uses_id(population):
    people = population[:400].assign(person=np.arange(400))
    twice = pd.concat([people, people], ignore_index=True)
    twice["site"] = np.random.default_rng(0).integers(20, size=len(twice))
    results = fit(twice, "z + frailty(site)")
    by_person = results.bootstrap(60, id="person").bse["z"]
    assert by_person / results.bse["z"] == pytest.approx(np.sqrt(2), rel=0.2)


@pytest.mark.parametrize("fitted_years, meant", [(1995, 1995.5), ([1995, 1995.5], 1995 + 1e-9)])
def test_a_whole_year_has_one_meaning(population, fitted_years, meant):
    """The middle of the year, unless the fit's years were decimal and some of them whole."""
    rates = pd.MultiIndex.from_product([range(110), range(1990, 2010)], names=["age", "year"])
    rates = rates.to_frame(index=False).assign(rate=lambda rows: 0.002 * (rows["year"] - 1989))
    data = population.assign(year=np.resize(fitted_years, len(population)))
    life = sm2ts.LifeTable(rates)
    model = sm2ts.ExcessHazard.from_formula("time ~ 1", data, "dead", "age", life, "year", **SMALL)
    results = model.fit()

    def survival(year):
        return results.survival(u=70, s=5, covariates={"year": year})["estimate"].iloc[0]

    assert_allclose([survival(1995), survival([1995, 1995.25])], survival(meant))
    assert abs(survival(1995.5) - survival(1995 + 1e-9)) > 1e-3


def test_a_whole_age_has_one_meaning(population):
    rates = pd.DataFrame({"age": range(110), "rate": 0.0005 * np.arange(110)})
    data = population.assign(age=population["age"].round())
    life = sm2ts.LifeTable(rates, year=None)
    model = sm2ts.ExcessHazard.from_formula("time ~ 1", data, "dead", "age", life, **SMALL)
    results = model.fit()
    alone = results.survival(pd.DataFrame({"age": [70]}), s=5)
    beside = results.survival(pd.DataFrame({"age": [70, 70.5]}), s=5)
    assert beside["estimate"].iloc[0] == pytest.approx(alone["estimate"].item())

"""For whom a curve is: paths of covariates, offsets, whole ages and groups."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts

fit = sm2ts.TwoTimeScalePoissonGAM.from_formula


def test_covariates_that_change_between_spells():
    """The hazard is 0.02, but 0.3 once x is 1."""
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 4000)
    early = rng.exponential(50, 4000)
    late = 3 + rng.exponential(1 / np.where(x, 0.3, 0.02))
    first = pd.DataFrame({"id": range(4000), "start": 0.0, "stop": early.clip(max=3), "x": 0})
    second = first.assign(start=3.0, stop=late.clip(max=6), x=x, dead=late < 6)[early >= 3]
    spells = pd.concat([first.assign(dead=early < 3), second])
    results = fit("stop ~ x", spells, "dead", entry="start", id="id", surface="s").fit()
    with pytest.warns(ValueWarning, match="'x' changes between.* holds each person's first values"):
        average = results.survival(spells, s=6, average=True)
    held = results.survival(spells, s=6, average=True, covariates={"x": 0})
    assert_allclose(average["estimate"], held["estimate"])
    path = pd.DataFrame({"id": 1, "start": [0.0, 3], "stop": [3.0, 6], "x": [0, 1]})
    with pytest.warns(ValueWarning, match="pass the rows' starts as given="):
        results.survival(path)
    along_it = results.survival(path, given="start")["estimate"].prod()
    assert along_it == pytest.approx(np.exp(-0.96), abs=0.03)
    assert len(results.hazard(path)) == len(results.survival(path.assign(start=0))) == 2


def test_an_offset_that_is_left_out(mgus2):
    data = mgus2.assign(log_rate=np.log(0.05), shift=np.linspace(-0.01, 0.01, len(mgus2)))
    plain = fit("years_to_death ~ 1", data, "died", "age").fit().survival(u=70, s=1)["estimate"]
    results = fit("years_to_death ~ 1", data, "died", "age", offset="log_rate").fit()
    results.remove_data()
    with pytest.warns(ValueWarning, match="The offset 'log_rate' is not given"):
        assert_allclose(results.survival(u=70, s=1)["estimate"], plain**20, rtol=1e-4)
    given = results.survival(u=70, s=1, covariates={"log_rate": np.log(0.05)})
    assert_allclose(given["estimate"], plain, rtol=1e-5)
    assert results.survival(data[:1], s=1)["supported"].all()
    assert results.hazard(u=70, s=1)["estimate"].item() > 0.5  # a ratio, which needs no offset
    centred = fit("years_to_death ~ 1", data, "died", "age", offset="shift").fit()
    assert_allclose(centred.survival(u=70, s=1)["estimate"], plain, rtol=1e-2)


@pytest.mark.parametrize("right", ["I(age > 70)", "sex:I(age - 70)"])
def test_a_point_has_the_whole_age_of_its_bin(mgus2, right):
    options = {"surface": "s"} if ":" in right else {}
    results = fit(f"years_to_death ~ {right}", mgus2, "died", "age", **options).fit()
    man = {"sex": "M"} if ":" in right else {}
    for u in (70, 70.5, 70.99, 71):
        expected = results.hazard(u=u, s=5, covariates=man | {"age": u // 1})["estimate"]
        assert_allclose(results.hazard(u=u, s=5, covariates=man)["estimate"], expected)
    rows = results.hazard(pd.DataFrame({"age": [70, 70.5]}), s=5, covariates=man)
    assert_allclose(rows["estimate"], results.hazard(u=70.5, s=5, covariates=man)["estimate"][0])


def test_exact_ages_stay_exact(mgus2):
    data = mgus2.assign(age=mgus2["age"] + np.random.default_rng(0).random(len(mgus2)))
    results = fit("years_to_death ~ age", data, "died", "age", surface="s").fit()
    first, second = results.log_hazard(u=[70.2, 70.7], s=5)["estimate"]
    assert second - first == pytest.approx(results.params["age"] / 2)


@pytest.mark.parametrize("as_strata", [True, False])
def test_an_observed_curve_lies_beside_that_of_its_own_people(mgus2, as_strata):
    noisy_age = mgus2["age"] + np.random.default_rng(0).normal(0, 8, len(mgus2))
    data = mgus2.assign(group=np.where(noisy_age > 70, "older", "younger"))
    options = {"strata": "group"} if as_strata else {}
    right = "1" if as_strata else "group"
    results = fit(f"years_to_death ~ {right}", data, "died", "age", **options).fit()

    def drawn(groups):
        panel = results.plot_survival(observed=True, covariates={"group": groups}).axes[0]
        lines = [line.get_data() for line in panel.lines if line.get_linestyle() == "-"]
        return np.reshape([np.interp(5, *line) for line in lines], (-1, 2))

    fitted, observed = drawn(["older", "younger"]).T
    own = [results.survival(rows, s=5, average=True) for _, rows in data.groupby("group")]
    assert_allclose(fitted, pd.concat(own)["estimate"], atol=1e-3)
    assert_allclose(fitted, [0.577, 0.746], atol=0.001 if as_strata else 0.01)
    assert_allclose(observed, [0.581, 0.751], atol=0.001)
    assert_allclose(drawn("younger"), [[fitted[1], observed[1]]])


def test_only_the_years_after_given_need_the_life_table(mgus2):
    """Age is the time scale, and most were born before the table starts."""
    us = sm2ts.datasets.load_life_table_us()
    data = mgus2.assign(zero=0.0, entry=mgus2["age"] + 0.5)
    data = data.assign(
        exit=data["entry"] + data["years_to_death"], born=data["year"] + 0.5 - data["entry"]
    )
    longer = pd.concat([*(us.query("year == 1940").assign(year=y) for y in range(1860, 1940)), us])
    short, whole = (
        sm2ts.ExcessHazard.from_formula(
            "exit ~ 1",
            data,
            "died",
            "zero",
            sm2ts.LifeTable(rows, by="sex"),
            "born",
            entry="entry",
            surface="s",
        ).fit()
        for rows in (us, longer)
    )
    at = {"u": 0, "s": 90, "covariates": {"sex": "M", "born": 1915.5}}
    for name in ("survival", "cumulative_incidence", "life_expectancy_lost"):
        found, expected = (getattr(each, name)(given=70, **at) for each in (short, whole))
        assert_allclose(found["estimate"], expected["estimate"], rtol=1e-7)
    assert_allclose(*(each.simulate(data, s=100, rng=0)["exit"] for each in (short, whole)))
    with pytest.raises(ValueError, match="The life table starts after age 24 or year 1939"):
        short.survival(given=24, **at)

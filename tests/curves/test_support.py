"""A value is `supported` only if the data determine it."""

import re

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from benchmarks import effects

Model = sm2ts.TwoTimeScalePoissonGAM


def with_late_entry(shape, seed=0, n=5000):
    rng = np.random.default_rng(seed)
    data = effects.followed(rng, effects.high_early, u=rng.uniform(40, 85, n))
    return data.assign(entry=rng.gamma(shape, 3 / shape, n)).query("time > entry")


def test_a_thin_start_is_not_supported_and_the_advised_start_is():
    results = Model.from_formula("time ~ 1", with_late_entry(3), "event", "u", entry="entry").fit()
    with pytest.warns(ValueWarning, match="Too few are at risk") as caught:
        assert not results.survival(u=65, s=5)["supported"].item()
    assert results.hazard(u=65, s=[0.3, 2])["supported"].tolist() == [False, True]

    given = float(re.search(r"given=([\d.]+)\.", str(caught[0].message))[1])
    (curve,) = results.survival(u=65, s=5, given=given).itertuples()
    s = np.linspace(given, 5, 2001)
    assert curve.supported
    assert curve.lower < np.exp(-np.exp(effects.high_early(s)).mean() * (5 - given)) < curve.upper


@pytest.mark.parametrize("n", [600, 20_000])
def test_entry_at_an_even_pace_is_no_thin_start(n):
    data = with_late_entry(1, n=n)
    results = Model.from_formula("time ~ 1", data, "event", "u", entry="entry").fit()
    assert results.survival(u=65, s=5)["supported"].item()


def test_only_the_stratum_with_a_thin_start_loses_its_support():
    incident = with_late_entry(3, seed=1).assign(entry=0.0, cohort="incident")
    data = pd.concat([incident, with_late_entry(3).assign(cohort="prevalent")], ignore_index=True)
    model = Model.from_formula("time ~ 1", data, "event", "u", entry="entry", strata="cohort")
    assert model.fit().survival(u=65, s=5)["supported"].tolist() == [True, False]


@pytest.fixture(scope="module")
def with_a_tiny_stratum():
    """The few events of the stratum "tiny" are all early, and in the old."""
    rng = np.random.default_rng(0)
    data = effects.followed(rng, lambda s: -3 + 0 * s, u=rng.uniform(40, 85, 1530))
    data["group"] = np.where(data.index < 30, "tiny", "large")
    data.loc[:29, "event"] = 0
    data.loc[:3, ["u", "time", "event"]] = [[78, 0.4, 1], [81, 1.5, 1], [83, 0.9, 1], [75, 2.2, 1]]
    return Model.from_formula("time ~ 1", data, "event", "u", strata="group").fit()


@pytest.mark.parametrize("method", ["delta", "simulation"])
@pytest.mark.parametrize("name", ["log_hazard", "hazard", "cumulative_hazard"])
def test_a_handful_of_events_supports_no_absurd_hazard(with_a_tiny_stratum, name, method):
    curve = getattr(with_a_tiny_stratum, name)(u=50, s=4, method=method, n_draws=500)
    assert curve.set_index("group")["supported"].to_dict() == {"large": True, "tiny": False}


@pytest.mark.parametrize("quantity", ["hazard", "survival", "restricted_mean"])
def test_a_contrast_needs_both_of_its_sides(with_a_tiny_stratum, quantity):
    assert not with_a_tiny_stratum.contrast("tiny", "large", quantity, u=50, s=4)[
        "supported"
    ].item()


def test_a_stratum_without_events_supports_nothing_of_that_cause(mgus2):
    data = mgus2.assign(group=(mgus2.index < 200) & (mgus2["cause"] != "progression"))
    with pytest.warns(ValueWarning, match="no events"):
        model = sm2ts.CompetingRisks.from_formula("years ~ 1", data, "cause", "age", strata="group")
    results = model.fit()
    at = {"u": 70, "s": 5, "covariates": {"group": True}}
    for curve in (results.hazard(**at), results.cumulative_incidence(**at)):
        supported = curve.set_index("cause")["supported"].to_dict()
        assert supported == {"death": True, "progression": False}
    assert results.survival(**at)["supported"].item()


def test_an_effect_is_not_supported_where_nobody_informs_it():
    rng = np.random.default_rng(0)
    x = np.append(rng.uniform(0, 1, 998), [30.0, 31.0])
    log_rate = -2.6 + np.sin(6 * x[:, None]) * (x[:, None] < 1)
    data = effects.followed(rng, lambda s: log_rate, u=rng.uniform(40, 85, 1000), x=x)
    with pytest.warns(ValueWarning, match="code for missing"):
        results = Model.from_formula("time ~ smooth(x)", data, "event", "u").fit()
    assert results.effect("smooth(x)", x=[0.5, 15])["supported"].tolist() == [True, False]

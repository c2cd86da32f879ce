import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

import sm2ts
from sm2ts.curves import quantiles
from tests.invariants.cases import CASES, people

WOMAN = {"u": 72, "covariates": {"sex": "F", "hgb": 12}}
ENDS = ["estimate", "lower", "upper"]


def assert_inverts(times, curve, share, tolerance=3e-6):
    """The curve reaches the share at the estimate, and each limit at the other's time."""
    at_times = curve(times[ENDS].to_numpy()[0])
    assert at_times["estimate"].iloc[0] == pytest.approx(share, abs=tolerance)
    limits = at_times[["lower", "upper"]].to_numpy()[1:]
    assert_allclose(np.abs(limits - share).min(axis=1), 0, atol=5 * tolerance)
    assert times["lower"].item() < times["estimate"].item() < times["upper"].item()


@given(strategies.floats(0.01, 0.75), strategies.sampled_from([None, 3]))
def test_a_quantile_inverts_survival(sex_fit, q, given_time):
    times = sex_fit.quantile(q, given=given_time, **WOMAN)
    assert_inverts(times, lambda s: sex_fit.survival(s=s, given=given_time, **WOMAN), 1 - q)


def test_a_cause_its_error_and_a_share_that_is_not_reached(sex_fit):
    frame = sex_fit.quantile([0.05, 0.5], cause="progression", **WOMAN)
    assert list(frame.columns) == ["u", "cause", "q", "estimate", "se", *ENDS[1:], "supported"]

    def incidence(s):
        return sex_fit.cumulative_incidence(s=s, cause="progression", **WOMAN)

    assert_inverts(frame[:1], incidence, 0.05)
    near = incidence(frame["estimate"][0] + np.array([-1e-3, 0, 1e-3]))
    density = (near["estimate"][2] - near["estimate"][0]) / 2e-3
    assert frame["se"][0] == pytest.approx(near["se"][1] / density, rel=1e-3)
    assert frame.loc[1, ENDS].isna().all()
    assert frame["supported"].tolist() == [True, False]


def test_the_cohorts_median_is_near_kaplan_meiers(plain_fit, mgus2):
    found = plain_fit.quantile(0.5, mgus2[::4], average=True).iloc[0]
    model_free = SurvfuncRight(mgus2["years"], mgus2["cause"] != "censored")
    low, high = model_free.quantile_ci(0.5)
    assert low < found["estimate"] < high
    assert found["upper"] - found["lower"] == pytest.approx(high - low, rel=0.3)


def test_rows_keep_their_index_in_any_number_of_parts(sex_fit, mgus2, monkeypatch):
    rows = mgus2[:7].assign(hgb=mgus2["hgb"].mask(mgus2.index == 2)).set_axis(list("abcdefg"))
    whole = sex_fit.quantile([0.25, 0.5], rows)
    assert list(whole.index) == list("aabbccddeeffgg")
    assert whole.loc["c", "estimate"].isna().all()
    one = sex_fit.quantile(
        [0.25, 0.5], u=whole["u"].iloc[0], covariates=rows.iloc[0][["sex", "hgb"]]
    )
    assert_allclose(whole.loc["a", ENDS], one[ENDS], rtol=1e-6)
    monkeypatch.setattr(quantiles, "_ROWS_AT_A_TIME", 2)
    pd.testing.assert_frame_equal(sex_fit.quantile([0.25, 0.5], rows), whole)


@pytest.mark.parametrize("name", ["terms", "excess", "intervals", "table", "pooled"])
def test_every_kind_of_results(name):
    case = CASES.get(name, CASES["excess"])
    results = case.fit(people())
    if name == "pooled":
        results = sm2ts.pool([results, case.fit(people().assign(x=people(seed=1)["x"]))])
    person = {"u": 70, "covariates": results.reference, **case.curve_options}
    tolerance = 1e-4 if case is CASES["excess"] else 3e-6  # a life table's rates jump
    times = results.quantile(0.3, **person)
    assert_inverts(times, lambda s: results.survival(s=s, **person), 0.7, tolerance)


def test_the_bootstrap_gives_percentiles():
    replicates = CASES["intervals"].fit(people(), after=None).bootstrap(5)
    person = {"u": 70, "covariates": {"sex": "F"}}
    times = replicates.quantile(0.3, **person)
    at_limits = replicates.survival(s=times.loc[0, ["lower", "upper"]], **person)
    assert_allclose([at_limits["lower"][0], at_limits["upper"][1]], 0.7, atol=1e-3)


def test_survival_after_an_illness():
    results = CASES["states"].fit(people())
    person = {"u": 70, "covariates": {"x": 0}, "state": "a", "entered": 1}

    def dead(s):
        return results.state_probability(s=s, **person).query("state == 'b'")

    assert_inverts(results.quantile(0.5, **person), dead, 0.5)
    with pytest.raises(ValueError, match="absorbing state: one of 'b'"):
        results.quantile(0.5, cause="a", **person)


def test_events_at_the_start_give_a_quantile_of_zero():
    data = people()
    data.loc[:60, ["time", "cause"]] = 0, "a"
    results = sm2ts.CompetingRisks.from_formula("time ~ 1", data, "cause", surface="s").fit()
    early, late = results.quantile([0.05, 0.4]).itertuples()
    assert (early.estimate, early.se, early.lower, early.upper) == (0, 0, 0, 0)
    assert results.survival(s=late.estimate)["estimate"].item() == pytest.approx(0.6, abs=3e-6)


def test_bad_quantiles(plain_fit, mgus2):
    for options, message in [
        ({"q": 50}, "between 0 and 1"),
        ({"given": 99}, "not before the end"),
        ({"data": mgus2, "given": "years"}, "one time as given="),
    ]:
        with pytest.raises(ValueError, match=message):
            plain_fit.quantile(**options)
    with pytest.raises(TypeError, match="no keyword 's'"):
        plain_fit.quantile(0.5, u=70, s=5)

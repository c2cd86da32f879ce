"""Fits with `clock` and `since`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from benchmarks import clocks
from sm2ts.kernels.segments import cut
from tests import dense
from tests.clocks.examples import (
    FROM_R,
    LIFE,
    SMALL,
    Model,
    cohort,
    sandwich,
    split,
    surface_design,
)

BOTH = "years ~ x + clock(year, 6) + since(onset, 5)"


@pytest.fixture(scope="module")
def data():
    return cohort()


def relapses():
    data = sm2ts.datasets.load_rotterdam()
    return data.assign(relapse=data["rtime"].where(data["recur"] == 1))


def design_in_bins(term, readings):
    """At the middle of the bin of each reading."""
    bins = np.searchsorted(term.edges, readings).clip(1, len(term.edges) - 1) - 1
    return term.display({"x": dense.middles(term.edges)})[1][bins]


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_a_dense_fit_of_records_split_at_the_bins(data, cov_type):
    data = data.assign(w=data["w"] if cov_type == "nonrobust" else 1)
    options = {"entry": "start", "weights": "w", "offset": "shift", "strata": "sex"}
    model = Model.from_formula(BOTH, data, "died", "age", **SMALL, **options)
    results = model.fit(rho=model.fit().rho, cov_type=cov_type)
    _, calendar, since = results._fitted.cause.effects
    pieces = split(data, lambda row: [*(calendar.edges - row.year), *(since.edges + row.onset)])
    exposed_for = (pieces["s"] - pieces["onset"]).fillna(-1).to_numpy()
    x = np.hstack(
        [
            pieces[["x"]],
            design_in_bins(calendar, pieces["year"] + pieces["s"]),
            design_in_bins(since, exposed_for) * (exposed_for > 0)[:, None],
            *(surface_design(pieces) * (pieces[["sex"]] == sex).to_numpy() for sex in "FM"),
        ]
    )
    y = (pieces["y"] * pieces["w"]).to_numpy()
    exposure = (pieces["time"] * pieces["w"] * np.exp(pieces["shift"])).to_numpy()
    penalty = results.model.penal.deriv2(None)
    params, covariance, edf, mean = dense.fit(y, x, exposure, penalty, tolerance=1e-7)
    assert_allclose(results.params, params, atol=1e-5)
    assert results.effective_dimension == pytest.approx(edf.sum(), 1e-5)
    if cov_type == "HC0":
        covariance = sandwich(covariance, penalty, x * (y - mean)[:, None], pieces["person"])
    assert_allclose(results.bse, np.sqrt(np.diag(covariance)), rtol=1e-4)


def test_smooths_of_finely_split_records_give_the_same():
    """That fit knows nothing of clocks or their bins."""
    data = cohort(6000, clocks.with_calendar).assign(start=0.0)
    ours = Model.from_formula("years ~ x + clock(year)", data, "died", "age", **SMALL).fit()
    pieces = split(data, lambda row: np.arange(0, 18, 0.125))
    pieces = pieces.assign(
        start=(pieces["s"] - pieces["time"] / 2).clip(0),
        years=pieces["s"] + pieces["time"] / 2,
        date=pieces["year"] + (np.floor(8 * pieces["s"]) + 0.5) / 8,
    )
    theirs = Model.from_formula(
        "years ~ x + smooth(date)", pieces, "y", "age", entry="start", **SMALL
    ).fit()
    years = np.arange(1997, 2012, 2)
    effect = ours.effect("clock(year)", x=years)
    difference = effect["estimate"] - theirs.effect("smooth(date)", x=years)["estimate"]
    assert (np.abs(difference - difference.mean()) < 0.15 * effect["se"]).all()
    assert ours.params["x"] == pytest.approx(theirs.params["x"], abs=0.02 * ours.bse["x"])


def assert_near_mgcv(results, term, reference):
    ours = results.effect(term, x=reference["x"])["estimate"]
    assert (np.abs(ours - reference["estimate"]) < np.multiply(reference["se"], 0.5)).all()


def test_calendar_time_in_mgus2_is_mgcvs(mgus2):
    results = Model.from_formula("years_to_death ~ sex + clock(year)", mgus2, "died", "age").fit()
    assert_near_mgcv(results, "clock(year)", FROM_R["calendar"])


def test_time_since_relapse_in_rotterdam_is_mgcvs():
    model = Model.from_formula(
        "dtime ~ since(relapse)", relapses(), "death", "age", time_unit="days"
    )
    results = model.fit()
    assert_near_mgcv(results, "since(relapse)", FROM_R["since"])
    assert results.effect("since(relapse)", x=-1)["estimate"].item() == 0
    assert "time since relapse" in results.plot_effect("since(relapse)").axes[0].get_xlabel()


def test_a_steep_fall_after_the_onset_gets_its_own_scale(monkeypatch):
    monkeypatch.setitem(clocks.AFTER_ONSET, "steep", lambda d: 1.5 / (1 + 10 * d.clip(0)))
    data = clocks.register(20_000, 0, clocks.with_onset("steep"))
    results = Model.from_formula("years ~ sex + x + since(onset)", data, "died", "age").fit()
    since = np.array([0.03, 0.1, 0.3, 1, 5])
    effect = results.effect("since(onset)", x=since)
    assert (np.abs(effect["estimate"] - 1.5 / (1 + 10 * since)) < 3 * effect["se"]).all()
    assert "log(1 + time since onset" in str(results.summary())


def test_the_calendar_has_a_mean_of_0_over_the_time_at_risk(data):
    results = Model.from_formula(BOTH, data, "died", "age", **SMALL).fit()
    dates = data["year"].to_numpy() + np.outer(np.arange(0.01, 1, 0.02), data["years"])
    effect = results.effect("clock(year)", x=dates.ravel())["estimate"].to_numpy()
    mean = np.average(effect.reshape(dates.shape).mean(axis=0), weights=data["years"])
    assert abs(mean) < 0.01 * np.ptp(effect)


@pytest.mark.parametrize("holder", ["year", "smooth(year)", "born"])
def test_a_clock_leaves_its_line_to_the_year_of_entry_or_of_birth(holder):
    data = cohort(2000, clocks.with_calendar).assign(born=lambda d: d["year"] - d["age"])
    results = Model.from_formula(f"years ~ {holder} + clock(year)", data, "died", "age").fit()
    assert "clock(year) is the curve less its straight line" in str(results.summary())
    assert results.effect("clock(year)")["se"].max() < 0.5
    alone = Model.from_formula("years ~ clock(year)", data, "died", "age").fit()
    curves = [each.survival(data[:20], s=5) for each in (results, alone)]
    assert (np.abs(curves[0]["estimate"] - curves[1]["estimate"]) < curves[1]["se"]).all()


def test_dates_serve_as_a_calendar(data):
    dates = pd.Timestamp("1995-01-01") + pd.to_timedelta((data["year"] - 1995) * 365.25, "D")
    by_year, by_date = (
        Model.from_formula("years ~ clock(year)", each, "died", "age", **SMALL).fit()
        for each in (data, data.assign(year=dates))
    )
    expected = by_year.survival(u=70, s=5, covariates={"year": 2001.5})
    found = by_date.survival(u=70, s=5, covariates={"year": pd.Timestamp("2001-07-02")})
    assert_allclose(found["estimate"], expected["estimate"], atol=1e-3)


def test_onsets_are_in_the_unit_of_the_times(data):
    in_years = Model.from_formula(BOTH, data, "died", "age", **SMALL).fit()
    months = data.assign(years=12 * data["years"], onset=12 * data["onset"])
    in_months = Model.from_formula(BOTH, months, "died", "age", time_unit="months", **SMALL).fit()
    assert_allclose(in_months.params, in_years.params, atol=1e-5)
    curves = [fit.survival(rows[:9], s=5) for fit, rows in ((in_years, data), (in_months, months))]
    assert_allclose(curves[0]["estimate"], curves[1]["estimate"], atol=1e-6)


@pytest.mark.parametrize("never", [None, np.inf, 99.0])
def test_ways_to_say_never(data, never):
    recoded = data.assign(onset=data["onset"].astype(object).where(data["onset"].notna(), never))
    fits = [Model.from_formula(BOTH, d, "died", "age", **SMALL).fit() for d in (data, recoded)]
    assert_allclose(fits[1].params, fits[0].params, atol=1e-8)


def test_an_event_at_the_very_onset_comes_before_it(data):
    at_death = data.assign(onset=data["onset"].fillna(data["years"]))
    fits = [Model.from_formula(BOTH, d, "died", "age", **SMALL).fit() for d in (data, at_death)]
    assert_allclose(fits[1].params, fits[0].params, atol=1e-8)


def test_the_cells_are_those_of_a_glm(data):
    results = Model.from_formula(BOTH, data, "died", "age", **SMALL).fit()
    cells = results.to_frame()
    assert cells["events"].sum() == data["died"].sum()
    assert cells["exposure"].sum() == pytest.approx(data["years"].sum())
    deviance = sm.families.Poisson().deviance(cells["events"], results.fittedvalues)
    assert results.deviance == pytest.approx(deviance)


def test_the_check_along_a_clock_counts_each_exposed_event(data):
    results = Model.from_formula(BOTH, data, "died", "age", **SMALL).fit()
    totals = results.check_fit("since(onset)")[["observed", "expected"]].sum()
    assert_allclose(totals, data.dropna()["died"].sum(), rtol=1e-5)


def test_an_excess_hazard_finds_a_step_after_the_onset():
    def log_hazard(people, s):
        population = np.exp(
            clocks.relative(people.assign(x=0), s) - clocks.log_smr(people["age"], s)
        )
        return np.log(population + 0.05 * np.exp(0.7 * (s >= people["onset"])))

    data = clocks.register(6000, 0, log_hazard)
    model = sm2ts.ExcessHazard.from_formula(
        "years ~ since(onset)", data, "died", "age", LIFE, "year"
    )
    effect = model.fit().effect("since(onset)", x=[0.5, 2, 5])
    assert (np.abs(effect["estimate"] - 0.7) < 2.5 * effect["se"]).all()
    assert effect["se"].max() < 0.1


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("clock(same)", {}, "reads the same for everybody"),
        ("since(late)", {}, "no event comes after an onset"),
        ("since(same - 2001)", {}, "nobody is followed while unexposed"),
        ("since(onset) + np.isnan(onset)", {}, "use an onset before it has come"),
        ("since(12 * onset)", {"time_unit": "months"}, "takes a plain column"),
        ("clock(year) + clock(year, 7)", {}, "repeats another term"),
        ("clock(sex)", {}, "one column of times"),
        ("clock(year)", {"after": "seen"}, "after="),
    ],
)
def test_refusals(data, right, options, message):
    data = data.assign(same=2000, late=50.0, seen=(data["years"] / 2).where(data["died"] == 1))
    with pytest.raises(ValueError, match=message):
        Model.from_formula(f"years ~ {right}", data, "died", "age", **options)


def test_a_multi_state_model_refuses_clocks(data):
    data = data.assign(ill=data["onset"].notna(), ill_at=data["onset"].fillna(data["years"]))
    states = {"ill": ("ill_at", "ill"), "dead": ("years", "died")}
    with pytest.raises(ValueError, match="takes no clock"):
        sm2ts.MultiState.from_formula("~ clock(year)", data, states=states, u="age")


def test_a_code_for_never_is_questioned(data):
    with pytest.warns(ValueWarning, match="If that is a code for never"):
        Model.from_formula(BOTH, data.fillna({"onset": -1}), "died", "age", **SMALL)


def test_years_beside_days_are_questioned():
    with pytest.warns(ValueWarning) as caught:
        Model.from_formula("dtime ~ clock(year)", relapses(), "death", "age")
    assert any("look like calendar years" in str(each.message) for each in caught)


@settings(max_examples=50)
@given(st.integers(0, 10_000), st.booleans())
def test_segments_tile_their_intervals_within_their_bins(seed, is_rounded):
    rng = np.random.default_rng(seed)
    start, length, origin = rng.uniform(0, 5, (3, 30)).round(0 if is_rounded else 9)
    stop = start + length + 1
    edges = np.arange(17.0)
    segments = cut(start, stop, origin, edges)
    assert_allclose(np.bincount(segments.interval, segments.stop - segments.start), stop - start)
    assert (segments.stop > segments.start).all()
    middles = origin[segments.interval] + (segments.start + segments.stop) / 2
    assert (np.floor(middles) == segments.bin).all()

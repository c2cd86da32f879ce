"""Curves in which clocks run on, and curves along paths of covariates."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from tests import cohorts
from tests.clocks.examples import NUMBERS, SMALL, Model, cohort, solved

TIMES = [1.0, 4.0, 9.0]
AGE = 66.0


@cache
def with_clocks():
    formula = "years ~ x + clock(year, 6) + since(onset, 5)"
    return sm2ts.CompetingRisks.from_formula(formula, cohort(), "cause", "age", **SMALL).fit()


@cache
def with_covariates():
    model = sm2ts.CompetingRisks.from_formula(
        "years ~ varying(x, 's', 4) + clock(year, 5)",
        cohort(),
        "cause",
        "age",
        strata="sex",
        offset="shift",
        **SMALL,
    )
    return model.fit()


def path(**changes):
    spells = {"entry": [0, 2.3, 5.1], "x": [0, 1.5, -1], "sex": ["F", "F", "M"]}
    return pd.DataFrame(spells | {"shift": [0, 0, 0.3], "age": AGE, "year": 2000.2} | changes)


def by_cause(frame):
    return frame["estimate"].to_numpy().reshape(2, -1)


def interpolated(frame, x):
    return CubicSpline(x, by_cause(frame), axis=1)


def assert_solves(results, hazards, jumps, *data, **request):
    survival, incidence, mean = solved(hazards, TIMES, jumps)
    assert_allclose(results.survival(*data, s=TIMES, **request)["estimate"], survival, atol=1e-5)
    found = results.cumulative_incidence(*data, s=TIMES, **request)
    assert_allclose(by_cause(found), incidence, atol=1e-5)
    found = results.restricted_mean(*data, s=TIMES, **request)
    assert_allclose(found["estimate"], mean, atol=1e-5)


@pytest.mark.parametrize("onset", [np.nan, -2.0, 0.0, 2.7, 4.0])
def test_curves_with_clocks_solve_the_ode(onset):
    """The hazards are put together from one person's and the two effects."""
    results = with_clocks()
    s = np.linspace(0, 12, 400)
    first = {"x": 0.5, "year": 1996, "onset": None}
    baseline = interpolated(results.log_hazard(u=AGE, s=s, covariates=first), s)
    dates = np.linspace(1996, 2011, 400)
    calendar = interpolated(results.effect("clock(year)", x=dates), dates)
    since = interpolated(results.effect("since(onset)", x=s), s)

    def hazards(s):
        exposure = since(s - onset) if s >= onset else 0
        return np.exp(baseline(s) - calendar(1996 + s) + calendar(2001.3 + s) + exposure)

    person = first | {"year": 2001.3, "onset": onset}
    assert_solves(results, hazards, [onset], u=AGE, covariates=person)


def test_curves_along_a_path_solve_the_ode():
    results = with_covariates()
    spells = path()
    s = np.linspace(0, 9, 400)
    of_spells = [interpolated(results.log_hazard(spells[j : j + 1], s=s), s) for j in range(3)]

    def hazards(s):
        return np.exp(of_spells[np.searchsorted(spells["entry"], s) - 1](s))

    assert_solves(results, hazards, spells["entry"], spells, path=True)


REQUESTS = {
    "clocks": (with_clocks, lambda: cohort()[:4], {}),
    "an average with clocks": (with_clocks, lambda: cohort()[:40], {"average": True}),
    "a path": (with_covariates, path, {"path": True}),
    "a path, given survival": (with_covariates, path, {"path": True, "given": 0.5}),
}


@pytest.mark.parametrize("name", REQUESTS)
def test_delta_errors_are_those_of_simulation(name):
    fit, rows, options = REQUESTS[name]
    delta = fit().cumulative_incidence(rows(), s=6, **options)
    drawn = fit().cumulative_incidence(rows(), s=6, method="simulation", n_draws=2000, **options)
    assert_allclose(drawn["se"], delta["se"], rtol=0.15)


def test_an_average_is_the_mean_of_each_ones_curve():
    data = cohort()
    each = with_clocks().survival(data, s=TIMES).groupby("s")["estimate"].mean()
    assert_allclose(
        with_clocks().survival(data, s=TIMES, average=True)["estimate"], each, atol=1e-5
    )


def test_a_contrast_of_onsets_starts_at_the_onset():
    ratio = with_clocks().contrast(
        {"onset": 3},
        {"onset": None},
        "log_hazard",
        u=AGE,
        s=[2, 5],
        covariates={"x": 0, "year": 2000},
    )
    effect = with_clocks().effect("since(onset)", x=[-1, 2])
    assert_allclose(ratio[["estimate", "se"]], effect[["estimate", "se"]], atol=1e-9)


def test_a_curve_past_the_last_fitted_year_is_not_supported():
    person = {"x": 0, "year": 2008, "onset": None}
    curve = with_clocks().survival(u=AGE, s=[3.5, 4.5], covariates=person)
    assert curve["supported"].tolist() == [True, False]


def test_a_quantile_inverts_the_curve_along_a_path():
    results = with_covariates()
    time = results.quantile(0.3, path(), path=True)["estimate"].item()
    assert results.survival(path(), s=time, path=True)["estimate"].item() == pytest.approx(
        0.7, 1e-5
    )


@settings(max_examples=8)
@given(st.lists(st.floats(0.01, 8), min_size=1, max_size=4, unique_by=lambda x: round(x, 2)))
def test_spells_without_a_change_give_the_plain_curve(cuts):
    person = {"age": AGE, "x": 0.3, "sex": "M", "shift": 0.1, "year": 1999.0}
    spells = pd.DataFrame({"entry": [*cuts, 0], **person})
    expected = with_covariates().cumulative_incidence(spells[:1], s=TIMES)
    found = with_covariates().cumulative_incidence(spells, s=TIMES, path=True)
    assert_allclose(found[NUMBERS], expected[NUMBERS], atol=2e-6)


def test_each_id_has_a_path_and_they_are_averaged_by_weight():
    model = Model.from_formula("years ~ x", cohort(), "died", "age", weights="w", **SMALL)
    results = model.fit()
    paths = [path(id="b", w=3), path(id="a", w=1, x=[2, 0, 0], entry=[0, 1, 7])[:2]]
    spells = pd.concat(paths, ignore_index=True).sample(frac=1, random_state=0)
    alone = [results.survival(each, s=TIMES, path=True)["estimate"].to_numpy() for each in paths]
    together = results.survival(spells, s=TIMES, path=True).sort_values(["id", "s"])
    assert_allclose(together["estimate"], [*alone[1], *alone[0]], atol=1e-6)
    average = results.survival(spells, s=TIMES, path=True, average=True)
    assert_allclose(average["estimate"], np.average(alone, 0, [3, 1]), atol=1e-6)


def test_the_fitted_spells_serve_as_paths_until_their_exit():
    data = cohorts.load("heart")
    results = Model.from_formula(
        "time ~ transplant", data, "cause", "u", entry="entry", id="id", time_unit="days"
    ).fit()
    curves = results.survival(data, s=0.5, path=True).set_index("id")
    assert len(curves) == data["id"].nunique()
    is_followed = data.groupby("id")["time"].max() >= 365.25 / 2
    assert not curves["supported"][~is_followed].any()
    assert curves["supported"][is_followed].any()


def test_the_spells_of_a_path_are_in_the_unit_of_the_fitted_times():
    months = cohort().assign(years=lambda data: 12 * data["years"])
    in_years = Model.from_formula("years ~ x", cohort(), "died", "age", **SMALL).fit()
    in_months = Model.from_formula("years ~ x", months, "died", "age", time_unit="months", **SMALL)
    expected = in_years.survival(path(entry=[0, 0.5, 1]), s=TIMES, path=True)
    found = in_months.fit().survival(path(entry=[0, 6, 12]), s=TIMES, path=True)
    assert_allclose(found[NUMBERS], expected[NUMBERS], atol=1e-6)


def test_an_onset_that_never_comes_is_called_so():
    person = {"x": 0, "year": 1996.5}
    figure = with_clocks().plot_survival(u=AGE, covariates=person | {"onset": [None, 3]})
    assert [text.get_text() for text in figure.legends[0].get_texts()][:2] == ["never", "3"]
    assert "year = 1996.5" in " ".join(text.get_text() for text in figure.findobj(Text))
    with pytest.raises(ValueError, match="covariates={'onset': None}"):
        with_clocks().survival(u=AGE, s=5, covariates=person)


def test_paths_are_drawn_and_resampled():
    results = Model.from_formula("years ~ x", cohort(), "died", "age", **SMALL).fit()
    spells = pd.concat([path(id="early"), path(id="late", x=0)], ignore_index=True)
    (ax,) = results.plot_survival(data=spells, path=True).axes
    s, drawn = ax.lines[0].get_data()
    assert_allclose(drawn, results.survival(path(), s=s, path=True)["estimate"], atol=1e-6)
    assert "early" in ax.figure.legends[0].get_texts()[0].get_text()
    expected = results.survival(spells, s=6, path=True)
    assert_allclose(
        results.bootstrap(30).survival(spells, s=6, path=True)["se"], expected["se"], 0.4
    )
    shifted = cohort().assign(x=lambda data: data["x"] + data["shift"])
    other = Model.from_formula("years ~ x", shifted, "died", "age", **SMALL).fit()
    pooled = sm2ts.pool([results, other]).survival(spells, s=6, path=True)
    mean = (expected["estimate"] + other.survival(spells, s=6, path=True)["estimate"]) / 2
    assert_allclose(pooled["estimate"], mean, atol=1e-3)


@pytest.mark.parametrize(
    ("spells", "message"),
    [
        (path().drop(columns="entry"), "the time at which each spell starts"),
        (path(entry=[0, 2, 2]), "lies within another spell"),
        (path(years=[3, 5.1, 9]), "lies within another spell"),
        (path(age=[60, 62, 65]), "'age' changes along a path"),
        (path(id=[1, None, 1]), "Each spell needs its path"),
    ],
)
def test_bad_paths(spells, message):
    with pytest.raises(ValueError, match=message):
        with_covariates().survival(spells, s=5, path=True)


def test_a_slip_in_an_id_is_pointed_out():
    with pytest.warns(ValueWarning, match="'late', 'Late'"):
        with_covariates().survival(path(id=["late", "late", "Late"]), s=5, path=True)


def test_simulated_people_follow_their_own_clocks():
    person = {"age": AGE, "x": 0, "year": 2000.0, "onset": 3.0}
    drawn = with_clocks().simulate(pd.DataFrame([person] * 8000), rng=0)
    expected = with_clocks().survival(pd.DataFrame([person]), s=TIMES)["estimate"]
    assert_allclose([(drawn["years"] > s).mean() for s in TIMES], expected, atol=0.015)


def test_scores_do_not_look_ahead_to_an_onset():
    data = cohort()
    found = with_clocks().assess(data, s=5)
    expected = with_clocks().assess(data.assign(onset=np.nan), s=5)
    pd.testing.assert_frame_equal(found, expected)

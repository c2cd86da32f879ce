"""Units of time, and follow-up within a period."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from sm2ts.cli import main, output
from tests.invariants.cases import LIFE, people

DATA = people(600)
IN_DAYS = DATA.assign(**{name: DATA[name] * 365.25 for name in ("time", "start", "seen")})
NUMBERS = ["u", "s", "estimate", "se"]


def fit(data, formula="time ~ x", **options):
    return sm2ts.CompetingRisks.from_formula(
        formula, data, "cause", "age", n_splines=5, **options
    ).fit()


def loaded(results, **options):
    file = io.BytesIO()
    results.save(file, **options)
    file.seek(0)
    return sm2ts.load(file)


@pytest.mark.parametrize("options", [{}, {"entry": "start", "after": "seen"}])
def test_days_give_the_fit_in_years(options):
    expected = fit(DATA, **options)
    results = loaded(fit(IN_DAYS, time_unit="days", **options), remove_data=True)
    assert_allclose(results.params, expected.params, atol=1e-6)
    assert "s (time in years)" in str(results.summary())
    for at in ({}, {"s": 3}, {"s": 9, "given": "time"}):
        found = results.survival(IN_DAYS[:9], **at)
        assert_allclose(found[NUMBERS], expected.survival(DATA[:9], **at)[NUMBERS], atol=1e-6)


def test_an_age_in_months_is_in_years_in_the_formula_too():
    in_months = DATA.assign(age=12 * DATA["age"])
    expected = fit(DATA, "time ~ sex + sex:age")
    results = fit(in_months, "time ~ sex + sex:age", u_unit="months")
    assert_allclose(results.params, expected.params, atol=1e-6)
    at = {"u": 70, "s": 3, "covariates": {"sex": "M"}}
    assert_frame_equal(results.survival(**at), expected.survival(**at))
    assert_frame_equal(results.survival(in_months[:5]), expected.survival(DATA[:5]))


def test_the_cohorts_plot_after_loading():
    plain = fit(DATA, "time ~ 1").plot_survival(observed=True)
    results = fit(
        IN_DAYS.assign(age=12 * DATA["age"]), "time ~ 1", time_unit="days", u_unit="months"
    )
    for each in (results, loaded(results)):
        lines = each.plot_survival(observed=True).axes[0].lines
        for found, expected in zip(lines, plain.axes[0].lines, strict=True):
            assert_allclose(found.get_xydata(), expected.get_xydata(), atol=1e-6)


def test_tables_and_pohar_perme_take_units():
    parts = [IN_DAYS[:300], IN_DAYS[300:]]
    table = sm2ts.tabulate(parts, "time", "cause", "age", entry="start", time_unit="days")
    assert_allclose(
        table.exposure, sm2ts.tabulate(DATA, "time", "cause", "age", entry="start").exposure
    )
    arguments = "time", "died", "age", LIFE, "year", [1, 5]
    found = sm2ts.pohar_perme(IN_DAYS, *arguments, time_unit="days")
    assert_frame_equal(found, sm2ts.pohar_perme(DATA, *arguments))


def test_the_warnings_about_units_name_them():
    with pytest.warns(ValueWarning, match="time_unit= and u_unit="):
        fit(IN_DAYS, "time ~ 1").hazard(u=70, s=100)
    with pytest.raises(ValueError, match="period= needs times in years.*time_unit="):
        fit(IN_DAYS, year="year", period=(1995, 2000))
    with pytest.raises(ValueError, match="time_unit must be one of 'days'"):
        fit(IN_DAYS, time_unit="hours")


def test_a_period_is_late_entry_and_censoring():
    start = np.maximum(1996 - DATA["year"], 0)
    stop = 2001 - DATA["year"]
    by_hand = DATA.assign(
        start=start,
        time=np.minimum(DATA["time"], stop),
        cause=DATA["cause"].where(DATA["time"] <= stop, "censored"),
    ).query("time > start")
    results = fit(IN_DAYS, year="year", period=np.array([1996, 2000]), time_unit="days")
    assert_allclose(results.params, fit(by_hand, entry="start").params, atol=1e-6)
    assert "1996 to 2000" in str(loaded(results).summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"year": "year"}, "year= goes with period="),
        ({"period": (1995, 2000)}, "year= is required"),
        ({"year": "year", "period": (1995, 2000), "after": "seen"}, "either side of the period"),
    ],
)
def test_what_a_period_refuses(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit(DATA, **options)


def test_the_command_takes_a_period_without_a_life_table(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(output, "png", lambda figure: b"")
    DATA.to_csv(tmp_path / "data.csv")
    flags = "--time time --status cause --u age --year year --period 1996 2000 --n-splines 5"
    assert main(["fit", str(tmp_path / "data.csv"), *flags.split(), "--out", str(tmp_path)]) == 0
    expected = fit(DATA, "time ~ 1", year="year", period=(1996, 2000))
    assert_allclose(sm2ts.load(tmp_path / "model.pickle").params, expected.params, atol=1e-6)

"""`smr`, and `RelativeMortality`."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.interpolate import CubicSpline
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from benchmarks import clocks
from tests import dense
from tests.clocks.examples import (
    FROM_R,
    LIFE,
    SMALL,
    Model,
    birthdays_and_new_years,
    cohort,
    sandwich,
    solved,
    split,
    surface_design,
    us_rate,
)

COLUMNS = ("years", "died", "age", LIFE, "year")
SUMS = ["observed", "expected", "exposure"]


def patients(n=700):
    return cohort(n, clocks.relative)


def relative(right, data, life=LIFE, **options):
    model = sm2ts.RelativeMortality
    return model.from_formula(f"years ~ {right}", data, "died", "age", life, "year", **options)


@cache
def fitted():
    return relative("x", patients(), **SMALL).fit()


def with_expected(pieces):
    rates = us_rate(pieces["sex"], pieces["age"] + pieces["s"], pieces["year"] + pieces["s"])
    return pieces.assign(rate=rates, expected=rates * pieces["time"])


def incidence_table(zero_below=0):
    """A few cases in a million, which fall with age."""
    rows = pd.DataFrame({"age": np.arange(0, 90, 5)})
    rows["rate"] = 0.9 * np.exp(-rows["age"] / 50) * (rows["age"] >= zero_below)
    return sm2ts.LifeTable(rows, year=None, per=100_000, all_causes=False)


# Without a model


def test_the_counts_are_those_of_pyears(mgus2):
    reference = FROM_R["smr"]
    bands = {"s": reference["s"]}
    table = sm2ts.smr(mgus2, "years_to_death", "died", "age", LIFE, "year", "sex", bands=bands)
    assert_allclose(table[SUMS].T, [reference[name] for name in SUMS], rtol=2e-6)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([0.5, 2.0, 5.0]))
def test_every_band_holds_its_own_pieces(seed, width):
    data = patients().sample(60, random_state=seed)
    bands = {"t": 2 * width, "year": 5, "s": [0, 1, 5], "u": 20}
    table = sm2ts.smr(data, *COLUMNS, "sex", bands=bands, entry="start", weights="w")
    pieces = with_expected(split(data, birthdays_and_new_years))
    keys = [
        pieces["sex"].astype(str),
        (pieces["age"] + pieces["s"]) // (2 * width),
        (pieces["year"] + pieces["s"]) // 5,
        np.digitize(pieces["s"], [1, 5]),
        pieces["age"] // 20,
    ]
    sums = pieces[["y", "expected", "time"]].mul(pieces["w"], axis=0).groupby(keys).sum()
    assert_allclose(table[SUMS], sums, rtol=1e-9, atol=1e-12)


def test_the_limits_are_the_exact_poisson_ones():
    table = sm2ts.smr(patients(200), *COLUMNS, bands={"t": 10}, alpha=0.1)
    observed = table["observed"]
    assert (observed == 0).any()
    assert_allclose(stats.poisson.cdf(observed, table["upper"] * table["expected"]), 0.05)
    at_lower = stats.poisson.sf(observed - 1, table["lower"] * table["expected"])
    assert_allclose(at_lower[observed > 0], 0.05)
    assert (table["lower"][observed == 0] == 0).all()


def test_weights_units_and_periods():
    data = patients()
    by_frequency = sm2ts.smr(data, *COLUMNS, weights="w")
    assert_frame_equal(by_frequency, sm2ts.smr(data.loc[data.index.repeat(data["w"])], *COLUMNS))
    plain = sm2ts.smr(data, *COLUMNS, bands={"year": [2000, 2005]})
    sampled = sm2ts.smr(
        data.assign(w=7.5, years=365.25 * data["years"], age=12 * data["age"]),
        *COLUMNS,
        weights="w",
        weight_type="sampling",
        time_unit="days",
        u_unit="months",
        period=(2000, 2004),
    )
    assert_allclose(sampled[SUMS], 7.5 * plain[SUMS][1:2])
    assert_allclose(sampled[["lower", "upper"]], plain[["lower", "upper"]][1:2])


def test_rates_of_incidence_are_taken_at_their_word():
    data = patients()
    table = sm2ts.smr(data, "years", "died", "age", incidence_table())
    pieces = split(data.assign(start=0.0), birthdays_and_new_years)
    ages = np.minimum((pieces["age"] + pieces["s"]) // 5 * 5, 85)
    assert table["expected"].item() == pytest.approx(pieces["time"] @ np.exp(-ages / 50) * 9e-6)
    results = relative("1", data, incidence_table(), **SMALL).fit()
    assert results.fittedvalues.sum() == pytest.approx(data["died"].sum())
    with pytest.raises(ValueError, match="all_causes"):
        sm2ts.ExcessHazard.from_formula("years ~ 1", data, "died", "age", incidence_table())


def test_rates_of_0():
    data = patients()
    with pytest.raises(ValueError, match="has a rate of 0 in the life table"):
        relative("1", data, incidence_table(zero_below=65))
    with pytest.warns(ValueWarning, match="expects no events in 1 row"):
        table = sm2ts.smr(data, "years", "died", "age", incidence_table(65), bands={"t": [65]})
    assert table["estimate"].isna().tolist() == [True, False]
    nobody_young = data.assign(died=data["died"] * (data["age"] + data["years"] > 50))
    assert relative("x", nobody_young, incidence_table(50), **SMALL).fit().converged


@pytest.mark.parametrize(
    ("bands", "message"),
    [({"age": 5}, "each key"), ({"s": 0}, "positive width"), ({"s": [5, 1]}, "increas")],
)
def test_bad_bands(bands, message):
    with pytest.raises(ValueError, match=message):
        sm2ts.smr(patients(), *COLUMNS, bands=bands)


# The model


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize("right", ["1", "x + varying(shift > 0, 's', 4)"])
def test_a_dense_fit_of_records_split_at_each_change_of_rate(right, cov_type):
    data = patients().assign(w=lambda d: d["w"] if cov_type == "nonrobust" else 1)
    model = relative(right, data, entry="start", weights="w", strata="sex", **SMALL)
    results = model.fit(rho=model.fit().rho, cov_type=cov_type)
    pieces = with_expected(split(data, birthdays_and_new_years))
    x = np.hstack([surface_design(pieces) * (pieces[["sex"]] == sex).to_numpy() for sex in "FM"])
    if right != "1":
        over_s = dense.basis(np.floor(pieces["s"]) + 0.5, 0, 17, 4)
        x = np.hstack([pieces[["x"]], (pieces[["shift"]] > 0).to_numpy() * over_s, x])
    y = (pieces["y"] * pieces["w"]).to_numpy()
    expected = (pieces["expected"] * pieces["w"]).to_numpy()
    penalty = results.model.penal.deriv2(None)
    params, covariance, _, mean = dense.fit(y, x, expected, penalty, tolerance=1e-7)
    assert_allclose(results.params, params, atol=1e-5)
    if cov_type == "HC0":
        covariance = sandwich(covariance, penalty, x * (y - mean)[:, None], pieces["person"])
    assert_allclose(results.bse, np.sqrt(np.diag(covariance)), rtol=1e-4)


def test_likelihoods_are_compared_as_those_of_the_records():
    data = patients().assign(start=0.0)
    constant = {"penalty_order": 1, **SMALL}
    fits = {
        "relative": relative("1", data, **constant),
        "plain": Model.from_formula("years ~ 1", data, "died", "age", **constant),
    }
    llf = sm2ts.compare({name: each.fit(rho=(1e9, 1e9)) for name, each in fits.items()})["llf"]
    pieces = with_expected(split(data, birthdays_and_new_years))
    hazards = {
        "relative": pieces["rate"] * pieces["y"].sum() / pieces["expected"].sum(),
        "plain": np.full(len(pieces), pieces["y"].sum() / pieces["time"].sum()),
    }
    expected = {name: pieces["y"] @ np.log(h) - pieces["time"] @ h for name, h in hazards.items()}
    difference = expected["relative"] - expected["plain"]
    assert llf["relative"] - llf["plain"] == pytest.approx(difference, abs=1e-3)


def test_a_stiff_surface_gives_the_observed_ratios():
    results = relative("sex", patients(), penalty_order=1, **SMALL).fit(rho=(1e9, 1e9))
    table = sm2ts.smr(patients(), *COLUMNS, "sex")
    effect = results.hazard_ratios().iloc[0]
    assert effect["se"] == pytest.approx(np.sqrt((1 / table["observed"]).sum()), rel=1e-4)
    ratios = results.smr(u=60, s=3, covariates={"sex": ["F", "M"]})
    assert_allclose(ratios["estimate"], table["estimate"], rtol=1e-4)


def test_absolute_curves_solve_the_ode():
    results = fitted()
    person = pd.Series({"age": 66.3, "x": 0.5, "sex": "M", "year": 2000.55})
    request = {"u": person["age"], "covariates": person.drop("age").to_dict()}
    s = np.linspace(0, 9, 300)
    ratio = CubicSpline(s, results.smr(s=s, **request)["estimate"])

    def rate(s):
        return us_rate("M", person["age"] + s, person["year"] + s)

    times = [1.0, 4.0, 9.0]
    jumps = birthdays_and_new_years(person)
    survival, _, mean = solved(lambda s: rate(s) * ratio(s), times, jumps)
    expected = {
        "hazard": rate(np.array(times)) * ratio(times),
        "survival": survival,
        "years_lost": times - mean,
        "life_expectancy_lost": solved(rate, times, jumps)[2] - mean,
    }
    for name, values in expected.items():
        assert_allclose(getattr(results, name)(s=times, **request)["estimate"], values, atol=1e-5)
    delta = results.life_expectancy_lost(s=times, **request)
    drawn = results.life_expectancy_lost(s=times, method="simulation", n_draws=2000, **request)
    assert_allclose(drawn["se"], delta["se"], rtol=0.1)


def test_an_average_smr_is_that_of_those_still_at_risk():
    data = patients()[:50]
    alive = fitted().survival(data, s=4)["estimate"].to_numpy()
    hazard = fitted().hazard(data, s=4)["estimate"].to_numpy()
    rate = us_rate(data["sex"], data["age"] + 4, data["year"] + 4)
    average = fitted().smr(data, s=4, average=True)["estimate"].item()
    assert average == pytest.approx((alive @ hazard) / (alive @ rate), rel=1e-5)


def test_the_cohorts_survival_follows_kaplan_meier(mgus2):
    data = mgus2.assign(years=mgus2["years_to_death"])
    curve = relative("sex", data).fit().survival(data, s=[0.5, 2, 5, 10, 15], average=True)
    observed = sm.SurvfuncRight(data["years"], data["died"])
    steps = np.searchsorted(observed.surv_times, curve["s"], "right") - 1
    assert (
        np.abs(curve["estimate"] - observed.surv_prob[steps]) < observed.surv_prob_se[steps]
    ).all()


def adds(people, s):
    population = clocks.relative(people.assign(x=0), s) - clocks.log_smr(people["age"], s)
    return np.log(np.exp(population) + 0.02 * np.exp(0.6 * people["x"]))


def multiplies(people, s):
    return clocks.relative(people.assign(x=4 * people["x"]), s)


@pytest.mark.parametrize(("log_hazard", "best"), [(adds, "excess"), (multiplies, "relative")])
def test_compare_tells_whether_the_excess_adds_or_multiplies(log_hazard, best):
    data = clocks.register(5000, 0, log_hazard)
    excess = sm2ts.ExcessHazard.from_formula("years ~ x", data, *COLUMNS[1:], **SMALL)
    table = sm2ts.compare({"excess": excess.fit(), "relative": relative("x", data, **SMALL).fit()})
    assert table["aic"].idxmin() == best
    assert table["delta_aic"].max() > 10


def test_the_smr_is_drawn_resampled_and_saved():
    results = fitted()
    at = {"u": 60, "covariates": {"x": 0}}
    (ax,) = results.plot_smr(**at).axes
    s, drawn = ax.lines[0].get_data()
    assert_allclose(drawn, results.smr(s=s, **at)["estimate"])
    assert ax.get_yscale() == "log"
    expected = results.smr(s=3, **at)
    assert_allclose(results.bootstrap(30).smr(s=3, **at)["se"], expected["se"], rtol=0.4)
    file = io.BytesIO()
    results.save(file, remove_data=True)
    file.seek(0)
    assert_frame_equal(sm2ts.load(file).smr(s=3, **at), expected)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"age": lambda d: d["age"].round().astype(str).where(d["age"] < 80, "80+")}, {}, "groups"),
        ({"seen": lambda d: (d["years"] / 2).where(d["died"] == 1)}, {"after": "seen"}, "after="),
        ({"died": lambda d: d["cause"]}, {}, "needs one"),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(ValueError, match=message):
        relative("1", patients().assign(**changes), **options)

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from statsmodels.duration.survfunc import CumIncidenceRight
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

import sm2ts
from sm2ts.curves import quantities
from sm2ts.models.competing.model import competing_results

WOMAN = {"sex": "F", "hgb": 12}
NUMBERS = ["estimate", "se", "lower", "upper"]

QUANTITIES = [name for name, own in quantities.QUANTITIES.items() if not own.needs_life_table]


def with_params(results, params):
    fit = results._fit
    estimates = {
        c: replace(own.estimate, params=params[own.index]) for c, own in fit.causes.items()
    }
    return competing_results(replace(fit, estimates=estimates))


def fit(data, formula="years ~ 1", **options):
    return sm2ts.CompetingRisks.from_formula(formula, data, "cause", "age", **options).fit()


@pytest.mark.parametrize("surface, u", [("tensor", 40), ("tensor", 97), ("additive-t", 77.3)])
def test_integrals_match_an_ode_solver(mgus2, surface, u):
    results, s = fit(mgus2, surface=surface), np.array([0, 0.01, 3.3, 17, 36])

    fine = 36 * np.linspace(0, 1, 3001) ** 2
    log_hazard = CubicSpline(
        fine, results.log_hazard(u=u, s=fine)["estimate"].to_numpy().reshape(2, -1).T
    )

    def slopes(time, state):
        hazard, survival = np.exp(log_hazard(time)), np.exp(-state[:2].sum())
        return [*hazard, *(hazard * survival), *state[2:4], survival]

    truth = solve_ivp(slopes, (0, 36), np.zeros(7), "DOP853", s, rtol=1e-11, atol=1e-13).y
    rows = pd.DataFrame({"u": u, "years": s})
    for name, part in {
        "cumulative_hazard": truth[:2],
        "cumulative_incidence": truth[2:4],
        "years_lost": truth[4:6],
        "restricted_mean": truth[6],
    }.items():
        for curve in (getattr(results, name)(u=u, s=s), getattr(results, name)(rows)):
            assert_allclose(curve["estimate"], part.ravel(), atol=1e-6, rtol=1e-7)


@given(st.floats(24, 97), st.floats(0, 36), st.floats(0, 1))
def test_probabilities_and_times_add_up(plain_fit, u, s, share):
    at = {"u": u, "s": s, "given": share * s}
    curves = pd.concat([plain_fit.survival(**at), plain_fit.cumulative_incidence(**at)])
    assert curves["estimate"].sum() == pytest.approx(1, abs=1e-10)
    assert (np.diff(curves.assign(a=0, b=1)[["a", "lower", "estimate", "upper", "b"]]) >= 0).all()
    times = pd.concat([plain_fit.restricted_mean(**at), plain_fit.years_lost(**at)])
    assert times["estimate"].sum() == pytest.approx(s - share * s, abs=1e-10)


@pytest.mark.parametrize(
    "quantity, options",
    [(quantity, {}) for quantity in QUANTITIES]
    + [
        ("cumulative_incidence", {"quadrature": "rectangle", "step": 0.5}),
        ("years_lost", {"given": 2}),
        ("cumulative_incidence", {"average": True}),
    ],
)
def test_delta_errors_match_numerical_derivatives(mgus2, quantity, options):
    results = fit(
        mgus2, "years ~ hgb", n_splines=4, open_u=(85, 100), surface={"progression": "additive-t"}
    )
    rows = pd.DataFrame({"age": [60, 91], "hgb": [10, 14]})

    def curve(own):
        return getattr(own, quantity)(rows, s=[4, 11], **options)

    params, root = results.params.to_numpy(), np.linalg.cholesky(results.cov_params())
    moves = [
        curve(with_params(results, params + 1e-5 * column))["estimate"].to_numpy()
        for column in root.T
    ]
    expected = np.linalg.norm(
        (np.array(moves) - curve(results)["estimate"].to_numpy()) / 1e-5, axis=0
    )
    assert_allclose(curve(results)["se"], expected, rtol=1e-4)


def test_the_rectangle_rule_is_the_papers(plain_fit):
    hazard = plain_fit.hazard(u=70, s=np.arange(10) * 0.5)["estimate"].to_numpy().reshape(2, -1)
    survival = np.exp(-0.5 * (np.cumsum(hazard.sum(0)) - hazard.sum(0)))
    found = plain_fit.cumulative_incidence(u=70, s=[4.6, 5], quadrature="rectangle", step=0.5)
    assert_allclose(found["estimate"], np.repeat(0.5 * hazard @ survival, 2))


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_simulation_agrees_where_data_are_dense(sex_fit, quantity):
    at = {"u": [65, 75], "s": [3, 8], "covariates": WOMAN}
    delta = getattr(sex_fit, quantity)(**at)
    simulated = getattr(sex_fit, quantity)(**at, method="simulation", n_draws=100_000)
    assert_allclose(simulated["estimate"], delta["estimate"])
    assert_allclose(simulated["se"], delta["se"], rtol=0.1)
    assert (
        0.25 * delta["se"] > np.abs(simulated[["lower", "upper"]] - delta[["lower", "upper"]]).T
    ).all(axis=None)


@pytest.mark.parametrize("quantity", QUANTITIES)
@pytest.mark.parametrize("method", ["delta", "simulation"])
def test_wild_extrapolation_stays_finite(mgus2, quantity, method):
    results = sm2ts.CompetingRisks.from_formula("years ~ 1", mgus2, "cause", "age").fit(rho=1e-4)
    curve = getattr(results, quantity)(u=[24, 97], s=[0, 20, 36], method=method, n_draws=500)
    assert np.isfinite(curve[NUMBERS]).all(axis=None)
    is_at_start = not quantity.endswith("hazard") or quantity == "cumulative_hazard"
    assert list(curve["supported"][:6]) == [is_at_start, False, False] * 2
    if quantity in ("survival", "cumulative_incidence"):
        assert curve[["estimate", "lower", "upper"]].stack().between(0, 1).all()


def test_seeds(plain_fit):
    first, again, other = (
        plain_fit.survival(u=70, s=5, method="simulation", rng=r) for r in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)


def test_the_average_follows_aalen_johansen(plain_fit, mgus2):
    theirs = CumIncidenceRight(
        mgus2["years"], mgus2["cause"].map({"censored": 0, "death": 1, "progression": 2})
    )
    s = np.array([2, 5, 10, 15, 20])
    ours = plain_fit.cumulative_incidence(mgus2, s=s, average=True)
    assert_allclose(
        ours["estimate"], np.ravel([np.interp(s, theirs.times, c) for c in theirs.cinc]), atol=0.02
    )
    each = plain_fit.cumulative_incidence(mgus2, s=s)
    assert_allclose(ours["estimate"], each.groupby(["cause", "s"])["estimate"].mean(), atol=1e-8)


def test_conditional_curves(plain_fit):
    survival = plain_fit.survival(u=70, s=[3, 10])["estimate"].to_numpy()
    incidence = plain_fit.cumulative_incidence(u=70, s=[3, 10])["estimate"].to_numpy().reshape(2, 2)
    found = plain_fit.cumulative_incidence(u=70, s=10, given=3)["estimate"]
    assert_allclose(found, (incidence[:, 1] - incidence[:, 0]) / survival[0], atol=1e-8)


@pytest.mark.parametrize("method", ["delta", "simulation"])
def test_a_band_holds_whole_curves_at_its_level(plain_fit, method):
    at = {"u": 70, "s": np.linspace(0.5, 20, 15), "cause": "death"}
    draws = np.random.default_rng(0).multivariate_normal(
        plain_fit["death"].params, plain_fit["death"].cov_params(), 4000, method="cholesky"
    )
    design = plain_fit["death"]._design_rows(pd.DataFrame({"u": 70, "s": at["s"]}))[0]
    curves = draws @ design.T

    def held(band):
        return (
            ((band["lower"].to_numpy() <= curves) & (curves <= band["upper"].to_numpy()))
            .all(axis=1)
            .mean()
        )

    assert held(plain_fit.log_hazard(**at, simultaneous=True, method=method)) == pytest.approx(
        0.95, abs=0.015
    )
    assert held(plain_fit.log_hazard(**at)) < 0.85


def test_every_way_to_name_a_point(plain_fit):
    expected = plain_fit.survival(u=70, s=5)[NUMBERS].to_numpy()
    frames = [
        {"age": [70], "years": [5], "u_lower": [69]},
        {"t": [75], "s": [5]},
        {"u": [70], "t": [75]},
    ]
    for curve in (
        plain_fit.survival(t=75, s=5),
        plain_fit.survival(u=70, t=75),
        *map(plain_fit.survival, frames),
    ):
        assert_allclose(curve[NUMBERS], expected, atol=1e-8)
        assert list(curve.columns) == ["u", "s", "t", *NUMBERS, "supported"]
    assert len(plain_fit.hazard()) == 2 * plain_fit.model.table.exposure.size
    assert plain_fit.hazard(t=40)["u"].min() >= 24
    rows = pd.DataFrame({"age": [80, 50], "years": [1, 2]}, index=["b", "a"])
    assert list(plain_fit.hazard(rows).index) == ["b", "a", "b", "a"]


def test_one_cause_with_its_competitors(sex_fit, mgus2):
    at = {"u": 70, "s": 10, "covariates": WOMAN}
    death = sm2ts.TwoTimeScalePoissonGAM.from_formula(
        "years ~ sex + hgb", mgus2, "cause", "age", "death"
    ).fit()
    own = sex_fit["progression"]
    together = sex_fit.cumulative_incidence(**at, cause="progression")[NUMBERS]
    assert_allclose(own.cumulative_incidence(**at, competing=[death])[NUMBERS], together)
    with pytest.warns(SpecificationWarning, match="net risk"):
        net = own.cumulative_incidence(**at)["estimate"]
    assert_allclose(net, -np.expm1(-own.cumulative_hazard(**at)["estimate"]))
    with pytest.raises(ValueError, match="each once"):
        own.survival(**at, competing=[own])


def test_contrasts(sex_fit, stratified_fit):
    ratio = sex_fit.contrast({"sex": "M"}, {"sex": "F"}, u=70, s=5)
    expected = sex_fit.hazard_ratios().xs("sex[T.M]", level="term")
    assert_allclose(
        ratio[["estimate", "lower", "upper"]], expected[["hazard_ratio", "lower", "upper"]]
    )
    at = {"u": [60, 93], "s": [2, 6]}
    yes, no = (
        stratified_fit.cumulative_incidence(**at, covariates={"chemo": c}) for c in ("yes", "no")
    )
    for method, tolerance in (("delta", 1e-9), ("simulation", 0.1)):
        difference = stratified_fit.contrast(
            "yes", "no", "cumulative_incidence", **at, method=method
        )
        assert_allclose(difference["estimate"], yes["estimate"] - no["estimate"])
        assert_allclose(difference["se"], np.hypot(yes["se"], no["se"]), rtol=tolerance)
    nothing = sex_fit.contrast(WOMAN, WOMAN, "survival", u=70, s=5)
    assert_allclose(nothing[NUMBERS], 0)


def test_sequences_and_strata_become_columns(sex_fit, stratified_fit):
    assert list(stratified_fit.survival(u=70, s=5)["chemo"]) == ["no", "yes"]
    curve = sex_fit.survival(u=70, s=5, covariates={"sex": ["F", "M"], "hgb": [10, 12]})
    assert_allclose(
        curve.query("sex == 'F' and hgb == 12")[NUMBERS],
        sex_fit.survival(u=70, s=5, covariates=WOMAN)[NUMBERS],
    )


@pytest.mark.parametrize(
    "change, message",
    [
        ({"u": 110}, "spline_range"),
        ({"s": 40}, "spline_range"),
        ({"s": -1}, "spline_range"),
        ({"t": 75}, "two of u, s and t"),
        ({"u": np.nan}, "missing"),
        ({"given": 6}, "before the start"),
        ({"covariates": None}, "needs a value of 'sex', 'hgb'"),
        ({"covariates": {"sex": "f", "hgb": 1}}, "Did you mean 'F'"),
        ({"covariates": {"sexx": "F"}}, "Did you mean 'sex'"),
        ({"average": True}, "needs the population"),
        ({"step": 1}, "go together"),
        ({"alpha": 5}, "alpha"),
        ({"cause": "deth"}, "Did you mean 'death'"),
    ],
)
def test_bad_requests(sex_fit, change, message):
    with pytest.raises(ValueError, match=message):
        sex_fit.cumulative_incidence(**{"u": 70, "s": 5, "covariates": WOMAN} | change)


def test_mixed_units_are_questioned_wherever_t_is_shown(mgus2):
    results = fit(mgus2, "months ~ 1")
    results.survival(mgus2, s=5, average=True)
    plt.close(results.plot_survival(u=70))
    for shows_t in (lambda: results.hazard(u=70, s=5), results.model.table.to_frame):
        with pytest.warns(ValueWarning, match="different units"):
            shows_t()
    with pytest.warns(ValueWarning, match="different units"):
        fit(mgus2.assign(age=mgus2["age"] * 365.25), surface="t")

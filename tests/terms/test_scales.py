"""A term chooses the scale of its knots, and its errors allow for not knowing its smoothing."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special

import sm2ts
from benchmarks import cohorts, effects
from sm2ts.specification.marginal import LogRatio, marginal_deviance
from sm2ts.splines.basis import Basis
from tests import dense

pytestmark = pytest.mark.filterwarnings("error::sm2ts.MisfitWarning")


def fit(data, right, **options):
    make = sm2ts.TwoTimeScalePoissonGAM.from_formula
    return make(f"time ~ {right}", data, "event", "u", **options).fit()


def knots(results):
    return results.summary2().tables[-1]["Knots equal in"].tolist()


def covers(frame, truth):
    return (frame["lower"] <= truth) & (truth <= frame["upper"])


def logarithmic(seed=0, n=3000):
    rng = np.random.default_rng(seed)
    x = rng.exponential(size=n)
    time = rng.exponential(size=n) / (0.07 * x**0.5)
    end = rng.uniform(2, 12, n)
    columns = {"time": np.minimum(time, end), "event": (time <= end) * 1}
    return pd.DataFrame({"u": rng.uniform(40, 85, n), "x": x} | columns)


def fading(multiplier, seed=0):
    rng = np.random.default_rng(seed)
    u = rng.uniform(40, 85, len(multiplier))
    fades = effects.VARYING["fading in months"]
    return effects.followed(rng, lambda s: -2.6 + multiplier[:, None] * fades(s), u=u, x=multiplier)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_logarithmic_effect_is_covered_at_either_end(sign):
    data = logarithmic()
    at = np.quantile(data["x"], [0.01, 0.05, 0.25, 0.5, 0.9])
    truth = 0.5 * (np.log(at) - np.log(data["x"]).mean())
    results = fit(data.assign(x=sign * data["x"]), "smooth(x)")
    effect = results.effect("smooth(x)", x=sign * at)
    assert covers(effect, truth).all()
    assert (effect["se"] < 0.4).all()
    assert knots(results)[0].startswith("log(1 + (x - " if sign > 0 else "log(1 + (-")


@pytest.mark.parametrize("kind", ["binary", "factor", "number", "beside its plain term"])
def test_an_effect_that_fades_fast_is_covered(kind):
    rng = np.random.default_rng(0)
    data = fading(rng.normal(0, 0.5, 3000) if kind == "number" else rng.integers(2, size=3000))
    sides = [{"x": 1}, {"x": 0}]
    if kind == "factor":
        data["x"] = np.where(data["x"], rng.choice(["b", "c"], len(data)), "a")
        sides = [{"x": "c"}, {"x": "a"}]
    results = fit(data, "x + varying(x)" if kind.startswith("beside") else "varying(x)")
    s = np.array([0.05, 0.5, 1])
    assert covers(results.contrast(*sides, u=65, s=s), np.exp(2 * np.exp(-s / 0.3))).all()
    assert knots(results)[-1].startswith("log(1 + s / ")


def test_the_papers_knots_stay_equal_and_say_that_they_miss():
    data = fading(np.random.default_rng(0).integers(2, size=20_000))
    options = {"stretch": None, "bin_width": (1, 0.1), "n_splines": (5, 60)}
    with pytest.warns(sm2ts.MisfitWarning, match=r"varying.* does not .* stretch='auto'"):
        results = fit(data, "varying(x, 's', 4)", **options)
    assert knots(results) == ["s"]


def test_straight_effects_keep_equal_knots():
    data = cohorts.clustered(0, 3000, 100, 0).rename(columns={"age": "u", "died": "event"})
    assert knots(fit(data.assign(time=data["years"]), "smooth(x) + varying(treated)")) == ["x", "s"]


def test_each_level_and_a_multiplier_share_the_choice():
    data = logarithmic().assign(group=np.arange(3000) % 2)
    assert knots(fit(data, "C(group) + smooth(x, by=C(group))"))[-1].startswith("log")
    halves = [logarithmic(), logarithmic(1).sample(frac=1, random_state=0, ignore_index=True)]
    halves[1]["x"] = halves[0]["x"]
    data = pd.concat([halves[0].assign(z=1.0), halves[1].assign(z=0.0)], ignore_index=True)
    assert knots(fit(data, "smooth(x, by=z)"))[0].startswith("log")


def test_events_in_intervals_choose_too():
    data = logarithmic(n=1500)
    after = np.floor(data["time"]).where(data["event"] == 1)
    data = data.assign(after=after, time=(after + 1).fillna(data["time"]))
    assert knots(fit(data, "smooth(x)", after="after", surface="additive"))[0].startswith("log")


@settings(max_examples=5)
@given(st.floats(-1e3, 1e3), st.sampled_from([1e-3, 1.0, 250.0]))
def test_the_choice_is_free_of_the_origin_and_the_unit(origin, unit):
    data = logarithmic(n=1000)
    at = np.quantile(data["x"], [0.02, 0.5, 0.98])
    first = fit(data, "smooth(x)", n_splines=5).effect("smooth(x)", x=at)
    moved = fit(data.assign(x=origin + unit * data["x"]), "smooth(x)", n_splines=5)
    second = moved.effect("smooth(x)", x=origin + unit * at)
    assert_allclose(second[["estimate", "se"]], first[["estimate", "se"]], atol=1e-4)


def test_the_chosen_knots_are_saved_and_resampled():
    results = fit(logarithmic(n=1000), "smooth(x)", n_splines=5)
    file = io.BytesIO()
    results.save(file)
    file.seek(0)
    loaded = sm2ts.load(file)
    pd.testing.assert_frame_equal(loaded.effect("smooth(x)"), results.effect("smooth(x)"))
    at = {"x": [0.05, 2.0]}
    ratio = (
        loaded.bootstrap(30).effect("smooth(x)", **at)["se"]
        / results.effect("smooth(x)", **at)["se"]
    )
    assert ratio.between(0.4, 1.6).all()


def test_the_criterion_of_a_ratio_is_that_of_a_dense_logistic_fit():
    s = np.arange(0.5, 30)
    expected = np.column_stack([np.full(30, 20.0), np.linspace(30, 10, 30)])
    rng = np.random.default_rng(0)
    events = rng.poisson(expected * np.exp(np.outer(np.sin(s / 4), [0, 1]))) * 1.0
    offset = np.log(expected[:, 1] / expected[:, 0])
    totals = events.sum(axis=1)

    def plainly(size, log_rho):
        x = dense.basis(s, 0, 30, size)
        differences = np.diff(np.eye(size), 2, axis=0)
        penalty = np.exp(log_rho) * differences.T @ differences

        def penalized(params):
            odds = offset + x @ params
            deviance = 2 * (totals @ np.logaddexp(0, odds) - events[:, 1] @ odds)
            return deviance + params @ penalty @ params

        best = optimize.minimize(penalized, np.zeros(size))
        share = special.expit(offset + x @ best.x)
        weighted = np.sqrt(totals * share * (1 - share))[:, None] * x
        line = weighted @ np.vander(np.arange(size), 2)
        random = weighted @ np.linalg.pinv(differences) * np.exp(-log_rho / 2)
        beyond_line = random - line @ np.linalg.lstsq(line, random, None)[0]
        return best.fun + np.linalg.slogdet(np.eye(size - 2) + beyond_line.T @ beyond_line)[1]

    def least(size):
        return optimize.minimize_scalar(lambda x: plainly(size, x), bounds=(-7, 6)).fun

    ratio = LogRatio(s, events, expected, np.arange(2.0))
    few, many = (marginal_deviance([Basis(0.0, 30.0, size)], ratio)[0] for size in (5, 14))
    assert many - few == pytest.approx(least(14) - least(5), abs=0.15)


@pytest.mark.parametrize("case", ["linear", "U-shaped"])
def test_a_curves_covariance_is_the_mean_over_dense_fits_at_each_rho(case):
    """The likelihood is taken as normal around the fit, and the surface is integrated out."""
    rng = np.random.default_rng(3)
    x = rng.normal(size=1500)
    log_rate = -2.6 + effects.SMOOTH[case][1](x)[:, None]
    data = effects.followed(rng, lambda s: log_rate, u=rng.uniform(40, 85, 1500), x=x)
    model = sm2ts.TwoTimeScalePoissonGAM.from_formula(
        "time ~ smooth(x)", data, "event", surface="s"
    )
    results = model.fit()
    own = slice(9)
    params = results.params.to_numpy()
    (square,) = results._fitted.cause.effects[0].blocks[0].squares
    fitted_rho = results._fitted.estimate.shared_rho.item()

    exog = results.model.exog
    information = exog.T @ (results.mu[:, None] * exog)
    score = exog.T @ (results.model.endog - results.mu)
    surface = -results.model.hessian(params)[9:, 9:]
    of_term = information[own, own] - information[own, 9:] @ np.linalg.solve(
        surface, information[9:, own]
    )
    target = of_term @ params[own] + score[own]

    log_weights = []
    errors = []
    for rho in np.exp(np.arange(-8, 22, 0.2)):
        covariance = np.linalg.inv(of_term + rho * square)
        mean = covariance @ target
        evidence = mean @ target + np.linalg.slogdet(covariance)[1] + 8 * np.log(rho)
        log_weights.append(evidence / 2 - np.log(rho) / 2)
        errors.append(covariance + np.outer(mean - params[own], mean - params[own]))
    averaged = np.tensordot(special.softmax(log_weights), errors, 1)
    at_fitted_rho = np.linalg.inv(of_term + fitted_rho * square)

    found = np.diag(results.cov_params())[own]
    assert (found > np.diag(at_fitted_rho)).all()
    assert_allclose(np.sqrt(found), np.sqrt(np.diag(averaged)), rtol=0.05)

"""What states share with causes: survival, pooling, scores and contrasts of hazards."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import logit

import sm2ts
from benchmarks import illness
from tests.states.examples import ROTTERDAM, SMALL, by_state, chain, fit, start_stop

NUMBERS = ["estimate", "se", "lower", "upper"]
DEATHS = ("ill", "dead"), ("start", "dead")


@pytest.fixture(scope="module")
def results(cohort):
    return fit(cohort, "~ x")


@pytest.fixture(scope="module")
def imputations(cohort):
    return [
        fit(cohort.assign(x=cohort["x"].mask(cohort.index % 4 == k, 0)), "~ x") for k in range(3)
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"u": [50, 70], "covariates": {"x": 1}},
        {"u": 60, "covariates": {"x": 0}, "state": "ill", "entered": 0.5, "given": 1},
        {"u": 60, "covariates": {"x": 0}, "method": "simulation", "n_draws": 50},
        {"data": illness.histories(30, 1).query("41 < age < 79"), "average": True},
    ],
)
def test_survival_is_one_less_the_probability_of_death(results, options):
    survival = results.survival(s=[2, 6], **options)
    dead = results.state_probability(s=[2, 6], **options).query("state == 'dead'")
    assert "state" not in survival
    assert_allclose(survival["estimate"], 1 - dead["estimate"])
    assert_allclose(survival["se"], dead["se"], rtol=1e-4)


def test_survival_and_its_median_count_every_absorbing_state(chain_fit):
    at = {"u": 60, "covariates": {"x": 0}}
    median = chain_fit.quantile(**at)["estimate"].item()
    states = by_state(chain_fit.state_probability(s=median, **at))
    assert states[-2:].sum() == pytest.approx(0.5, abs=1e-5)
    assert chain_fit.survival(s=median, **at)["estimate"].item() == pytest.approx(0.5, abs=1e-5)


def test_with_one_state_survival_is_that_of_one_hazard(cohort):
    one = sm2ts.MultiState.from_formula("~ x", cohort, "age", {"dead": illness.STATES["dead"]})
    hazard = sm2ts.CompetingRisks.from_formula("dead_time ~ x", cohort, "dead", "age")
    at = {"u": 60, "s": [1, 8], "covariates": {"x": 1}}
    assert_frame_equal(one.fit().survival(**at), hazard.fit().survival(**at), rtol=1e-5)


@pytest.mark.parametrize("cov_type", ["corrected", "HC0"])
def test_two_transitions_hazards_against_their_own_predictions(cohort, cov_type):
    results = fit(cohort, "~ x", fit_options={"cov_type": cov_type})
    s = np.array([2.5, 6.0])
    points = {
        DEATHS[0]: pd.DataFrame({"ill_time": 2.0, "s": s - 2, "age": 60.0, "x": 1}),
        DEATHS[1]: pd.DataFrame({"age": 60.0, "s": s, "x": 1}),
    }
    rows = pd.DataFrame(0.0, range(2), results.params.index)
    for sign, (key, at) in zip((1, -1), points.items()):
        rows.loc[:, key] = sign * results[key]._design_rows(at)[0]
    log_ratio = rows @ results.params
    se = np.sqrt(np.diag(rows @ results.cov_params() @ rows.T))

    at = {"u": 60, "s": s, "entered": 2, "covariates": {"x": 1}}
    found = results.contrast(*DEATHS, **at)
    assert_allclose(np.log(found["estimate"]), log_ratio)
    assert_allclose(np.log(found["upper"]), log_ratio + 1.959964 * se, rtol=1e-6)
    difference = results.contrast(*DEATHS, "hazard", measure="difference", **at)
    ill, well = (results[key].predict(each) for key, each in points.items())
    assert_allclose(difference["estimate"], ill - well)
    simulated = results.contrast(*DEATHS, method="simulation", n_draws=4000, **at)
    assert_allclose(simulated["se"], found["se"], rtol=0.06)


def test_two_transitions_by_row_with_strata_and_replicates(cohort):
    results = fit(cohort, strata="group", fit_options={"rho": (10, 10)})
    rows = cohort.query("ill == 1 and ill_time < 3")[:4]
    by_row = results.contrast(*DEATHS, data=rows, s=4, entered="ill_time")
    for row, found in zip(rows.itertuples(), by_row["estimate"]):
        alone = results.contrast(
            *DEATHS, u=row.age, s=4, entered=row.ill_time, covariates=row.group
        )
        assert alone["estimate"].item() == pytest.approx(found)
    resampled = results.bootstrap(3).contrast(*DEATHS, data=rows, s=4, entered="ill_time")
    assert_allclose(resampled["estimate"], by_row["estimate"])
    assert (resampled["se"] > 0).all()


def test_the_forward_clock_and_the_start_need_no_entry(cohort):
    markov = fit(cohort, clock="forward")
    at = {"u": 60, "s": [3, 5]}
    assert_allclose(
        markov.contrast(*DEATHS, **at)[NUMBERS], markov.contrast(*DEATHS, entered=2, **at)[NUMBERS]
    )
    ill, dead = (markov["start", to].hazard(**at)["estimate"] for to in ("ill", "dead"))
    assert_allclose(markov.contrast(("start", "ill"), DEATHS[1], **at)["estimate"], ill / dead)


@pytest.mark.parametrize(
    "sides, options, message",
    [
        (DEATHS, {}, "needs entered="),
        (DEATHS, {"entered": 5}, "cannot be before entered="),
        (DEATHS, {"entered": 1, "given": 2}, "leave out"),
        (DEATHS, {"entered": 1, "quantity": "survival"}, "compared by their hazards"),
        (DEATHS, {"entered": 1, "covariates": None}, "needs a value of 'x'"),
        ((DEATHS[0], ("ill", "start")), {"entered": 1}, "is none. Choose from"),
        (({"x": 1}, {"x": 0}), {"quantity": "hazard"}, "one transition's own contrast"),
    ],
)
def test_a_contrast_of_transitions_says_what_it_needs(results, sides, options, message):
    with pytest.raises(ValueError, match=message):
        results.contrast(*sides, **{"u": 60, "s": 3, "covariates": {"x": 0}} | options)


def test_states_are_pooled_by_rubins_rules(imputations):
    pooled = pickle.loads(pickle.dumps(sm2ts.pool(imputations)))
    assert isinstance(pooled, sm2ts.MultiStatePooledResults)
    at = {"u": 60, "s": [2, 6], "covariates": {"x": 1}}
    frames = [each.state_probability(**at) for each in imputations]
    p, se = (np.array([frame[name] for frame in frames]) for name in ("estimate", "se"))
    variance = ((se / p / (1 - p)) ** 2).mean(axis=0) + 4 / 3 * logit(p).var(axis=0, ddof=1)
    found = pooled.state_probability(**at)
    estimate = found["estimate"]
    assert_allclose(logit(estimate), logit(p).mean(axis=0))
    assert_allclose(found["se"], np.sqrt(variance) * estimate * (1 - estimate))
    assert_allclose(by_state(found).sum(axis=0), 1, atol=1e-3)

    one = sm2ts.pool([each["ill", "dead"] for each in imputations]).hazard_ratios()
    assert_allclose(pooled.hazard_ratios().loc["ill", "dead"], one)
    assert "Hazard ratios: ill -> dead" in str(pooled.summary())
    median = pooled.quantile(u=70, covariates={"x": 1})["estimate"].item()
    dead = pooled.state_probability(u=70, s=median, covariates={"x": 1}).iloc[-1]
    assert dead["estimate"] == pytest.approx(0.5, abs=1e-5)


def test_pooled_states_average_over_each_fits_own_people(imputations):
    pooled = sm2ts.pool(imputations)
    each = [results.survival(s=4, by="group")["estimate"] for results in imputations]
    assert_allclose(pooled.survival(s=4, by="group")["estimate"], np.mean(each, axis=0), atol=1e-5)
    assert pooled.plot_states(u=60).axes[0].has_data()


def test_only_fits_of_one_model_are_pooled(results, cohort):
    with pytest.raises(ValueError, match="not of one model"):
        sm2ts.pool([results, results["start"]])
    with pytest.raises(ValueError, match="not of one model"):
        sm2ts.pool([results, fit(cohort)])


def test_scores_are_those_of_the_probability_of_death(rotterdam_fit, women):
    women = women[::4]
    dead = rotterdam_fit.state_probability(women, s=5).query("state == 'death'")["estimate"]
    outcome = {"time": "dtime", "status": "death", "s": 5}
    expected = sm2ts.assess(women, risk=dead, time_unit="days", **outcome)
    assert_allclose(rotterdam_fit.assess(women, 5)[NUMBERS], expected[NUMBERS], atol=1e-5)
    assert_allclose(
        sm2ts.assess(women, risk=rotterdam_fit, **outcome)[NUMBERS], expected[NUMBERS], atol=1e-5
    )
    assert rotterdam_fit.calibration(women, 5, n_groups=3)["people"].sum() == len(women)


def test_at_a_landmark_each_is_scored_from_their_own_state(results, cohort):
    alive = cohort[:300].query("dead_time > 2")
    is_ill = (alive["ill"] == 1) & (alive["ill_time"] <= 2)
    parts = [
        results.state_probability(alive[is_ill], s=6, state="ill", given=2),
        results.state_probability(alive[~is_ill], s=6, given=2),
    ]
    risk = pd.concat(parts).query("state == 'dead'")["estimate"]
    expected = sm2ts.assess(alive, "dead_time", "dead", risk, 6, given=2)
    found = results.assess(cohort[:300], 6, given=2)
    assert_allclose(found[NUMBERS], expected[NUMBERS], atol=1e-5)

    rows = start_stop(cohort, illness.STATES, cuts=(1, 2, 3))
    states = dict.fromkeys(illness.STATES, ("stop", "event"))
    model = sm2ts.MultiState.from_formula(
        "~ x", rows, "age", states, entry="start", id="id", **SMALL
    )
    of_rows = model.fit()
    for given in (None, 2):
        assert_allclose(
            of_rows.assess(rows.query("id < 300"), 6, given=given)[NUMBERS],
            results.assess(cohort[:300], 6, given=given)[NUMBERS],
            atol=1e-5,
        )


def test_each_absorbing_state_is_scored(chain_fit):
    data = chain(150, 1).query("41 < age < 79")
    scores = chain_fit.assess(data, 4)
    assert list(scores["cause"].unique()) == ["cancer", "other"]
    status = np.select([data["cancer"] == 1, data["other"] == 1], ["cancer", "other"], "censored")
    risk = chain_fit.state_probability(data, s=4).query("state == 'other'")["estimate"]
    expected = sm2ts.assess(data, "time", status, risk, 4, cause="other")
    assert_allclose(scores.query("cause == 'other'")[NUMBERS], expected[NUMBERS], atol=1e-5)
    with pytest.raises(ValueError, match="cause must be an absorbing state"):
        chain_fit.assess(data, 4, cause="local")


def test_pooled_and_resampled_states_are_scored(imputations, cohort):
    data = cohort[:100]
    pooled = sm2ts.pool(imputations)
    risk = pooled.state_probability(data, s=5).query("state == 'dead'")["estimate"]
    expected = sm2ts.assess(data, "dead_time", "dead", risk, 5)
    assert_allclose(pooled.assess(data, 5)[NUMBERS], expected[NUMBERS], atol=1e-5)
    assert_frame_equal(imputations[0].bootstrap(2).assess(data, 5), imputations[0].assess(data, 5))


def test_what_cannot_be_scored(rotterdam_fit, women, cohort):
    with pytest.raises(ValueError, match="scored by its absorbing states"):
        sm2ts.assess(women, *ROTTERDAM["recurrence"], rotterdam_fit, 5)
    with pytest.raises(ValueError, match="whole multi-state model"):
        rotterdam_fit["start"].assess(women, 5)
    data = cohort.assign(site=cohort["x"].where(cohort["ill"] == 1))
    formulas = {("start", "ill"): "~ 1", ("start", "dead"): "~ 1", ("ill", "dead"): "~ site"}
    with pytest.raises(ValueError, match="'site' is missing.*later transition"):
        fit(data, formulas).assess(data, 5)

"""The transitions' fits, their tests, robust errors, the bootstrap, saving and plots."""

import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.text import Annotation
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import sm2ts
from benchmarks import illness
from tests.states.examples import ROTTERDAM, SMALL, by_state, fit

AT = {"u": 55, "s": [2, 8], "covariates": {"chemo": 1}}


def test_a_transition_is_an_ordinary_fit(cohort):
    results = fit(cohort, "~ x")
    start = sm2ts.CompetingRisks.from_formula(
        "years ~ x", illness.first_events(cohort), "cause", "age", **SMALL
    ).fit()
    assert isinstance(results["ill", "dead"], sm2ts.TwoTimeScaleResults)
    assert_allclose(results["start", "ill"].params, start["ill"].params, atol=1e-7)
    ill = cohort[cohort["ill"] == 1]
    later = sm2ts.TwoTimeScalePoissonGAM.from_formula(
        "dead_time - ill_time ~ x + smooth(age)", ill, "dead", "ill_time"
    ).fit()
    ratios = results.hazard_ratios().loc["ill", "dead"]
    assert_allclose(ratios[["coef", "se"]], later.hazard_ratios()[["coef", "se"]], atol=0.004)
    own, expected = (each.survival(ill, s=1)["estimate"] for each in (results["ill"], later))
    assert np.abs(own - expected).mean() < 0.01
    assert results.check_fit().groupby(["from", "to"])["observed"].sum().to_dict() == pytest.approx(
        results._fit.outline.moved
    )


def test_settings_by_transition(cohort):
    later = ("ill", "dead")
    formula = {("start", "ill"): "~ x", ("start", "dead"): "~ 1", later: "~ smooth(age, 5) + group"}
    results = fit(
        cohort,
        formula,
        fit_options={"criterion": {later: "bic"}, "rho": {("start", "ill"): (3, 4)}},
        clock={later: "reset"},
        surface={("start", "dead"): "t"},
    )
    assert results.hazard_ratios().index.get_level_values("term").tolist() == [
        "x",
        "group[T.b]",
        "group[T.c]",
    ]
    assert results[later].params.index.str.startswith("smooth(age").sum() == 4
    assert list(results.rho["start", "ill"]) == [3, 4]
    assert results.smoothing_table().notna().sum(axis=1).tolist() == [6, 5, 5]
    assert "BIC\n" in str(results[later].summary())
    assert_allclose(results.model.fit(rho=results.rho).params, results.params, atol=0.01)


def test_rotterdam_needs_both_clocks(women, rotterdam_fit):
    fits = {"both": rotterdam_fit}
    for clock in ("forward", "reset"):
        fits[clock] = sm2ts.MultiState.from_formula(
            "~ chemo", women, "age", ROTTERDAM, clock=clock, time_unit="days"
        ).fit()
    table = sm2ts.compare(fits)
    assert_allclose(table[["aic", "bic"]], [[each.aic, each.bic] for each in fits.values()])
    assert 60 < table["delta_aic"]["forward"] < 90 < 160 < table["delta_aic"]["reset"] < 200
    of_one = sm2ts.compare({clock: each["recurrence", "death"] for clock, each in fits.items()})
    assert_allclose(of_one["delta_aic"], table["delta_aic"], atol=1e-6)
    assert rotterdam_fit.test_markov().loc[("recurrence", "death"), "pvalue"] < 1e-10
    assert_frame_equal(fits["reset"].test_markov(), rotterdam_fit.test_markov(), rtol=0.05)
    fewer = sm2ts.MultiState.from_formula("~ 1", women[9:], "age", ROTTERDAM, time_unit="days")
    with pytest.raises(ValueError, match="different data"):
        sm2ts.compare({"all": rotterdam_fit, "fewer": fewer.fit()})


def test_the_markov_test_accepts_a_markov_truth():
    """The sum of six chi-squared statistics, each with 3 degrees of freedom."""
    cohorts = (illness.histories(3000, seed, markov=True) for seed in range(6))
    total = sum(fit(data, "~ x").test_markov()["statistic"].item() for data in cohorts)
    assert 6.3 < total < 37.2
    assert fit(illness.histories(6000, 0), "~ x").test_markov()["pvalue"].item() < 0.01


def test_clusters_link_the_states():
    """Hospitals differ in all hazards alike, so errors in different states go together."""
    data = illness.histories(3000, 0).assign(hospital=np.arange(3000) % 60)
    pace = np.exp(np.random.default_rng(0).normal(0, 0.5, 60))[data["hospital"]]
    slowed = data.assign(ill_time=data["ill_time"] * pace, dead_time=data["dead_time"] * pace)
    slowed = slowed.assign(
        ill=slowed["ill"] * (slowed["ill_time"] < 5),
        dead=slowed["dead"] * (slowed["dead_time"] < 5),
        ill_time=slowed["ill_time"].clip(upper=5),
        dead_time=slowed["dead_time"].clip(upper=5),
    )
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "hospital"}, "rho": 100}
    results = fit(slowed, u=None, clock="reset", fit_options=options)
    assert_allclose(np.sqrt(np.diag(results.cov_params())), results.bse)
    robust = results.state_probability(s=4)["se"]
    resampled = results.bootstrap(150).state_probability(s=4)["se"]
    assert_allclose(robust, resampled, rtol=0.17)
    apart = type(results)(replace(results._fit, joint_covariance=None), results._model_of)
    assert apart.state_probability(s=4)["se"].iloc[2] < 0.85 * robust.iloc[2]


def test_the_bootstrap(cohort):
    results = fit(cohort, "~ x", u=None, clock="reset")
    replicated = results.bootstrap(60, rng=1)
    at = {"s": [2, 6], "covariates": {"x": 0}}
    for curve in ("state_probability", "time_in_state"):
        ours, delta = (getattr(each, curve)(**at) for each in (replicated, results))
        assert_allclose(ours["estimate"], delta["estimate"])
        assert_allclose(ours["se"], delta["se"], rtol=0.3)
    assert_allclose(replicated.hazard_ratios()["se"], results.hazard_ratios()["se"], rtol=0.3)
    file = io.BytesIO()
    replicated.save(file, remove_data=True)
    loaded = sm2ts.load(io.BytesIO(file.getvalue()))
    assert_frame_equal(loaded.state_probability(**at), replicated.state_probability(**at))


def test_terms_in_every_transition(cohort):
    data = cohort.assign(site=cohort.index % 25)
    results = fit(data, "~ varying(x, 's', 4) + frailty(site)")
    rows = results.state_probability(data[:40], s=5)
    average = results.state_probability(data[:40], s=5, average=True)
    assert_allclose(average["estimate"], by_state(rows).mean(axis=1), atol=1e-6)
    assert results.bootstrap(2).n_failed == 0


def test_saving_without_the_data(rotterdam_fit, women):
    whole, bare = io.BytesIO(), io.BytesIO()
    rotterdam_fit.save(whole)
    rotterdam_fit.save(bare, remove_data=True)
    private = [(days / 365.25).tobytes() for days in women["dtime"].to_numpy()[::9] if days % 90]
    assert sum(value in whole.getvalue() for value in private) > 300
    assert sum(value in bare.getvalue() for value in private) < 10  # edges that are someone's day
    loaded = sm2ts.load(io.BytesIO(bare.getvalue()))
    assert str(loaded.summary()) == str(rotterdam_fit.summary())
    assert_frame_equal(loaded.state_probability(**AT), rotterdam_fit.state_probability(**AT))
    assert_frame_equal(
        loaded.simulate(women[:50], rng=0), rotterdam_fit.simulate(women[:50], rng=0)
    )
    assert loaded.plot_diagram().axes
    for needs_data in (loaded.test_markov, loaded.model.fit, loaded.plot_states):
        with pytest.raises(ValueError, match="remove_data"):
            needs_data()


def test_simulated_histories_fit_as_the_input_did(rotterdam_fit, women):
    simulated = rotterdam_fit.simulate(women, s=10, rng=1)
    assert_frame_equal(simulated.iloc[:, :11], women.iloc[:, :11])
    assert simulated["dtime"].max() == 3652.5
    again = sm2ts.MultiState.from_formula("~ chemo", simulated, "age", ROTTERDAM, time_unit="days")
    found, expected = (each.state_probability(**AT) for each in (again.fit(), rotterdam_fit))
    assert (np.abs(found["estimate"] - expected["estimate"]) < 3 * found["se"]).all()


def test_the_stack_has_the_probabilities_and_their_observed_borders(rotterdam_fit, women):
    (panel,) = rotterdam_fit.plot_states(observed=True).axes
    average = by_state(rotterdam_fit.state_probability(women, s=5, average=True))[:, 0]
    areas = panel.collections[:3]
    for area, line, height in zip(areas, panel.lines, np.cumsum(average[::-1])):
        assert area.get_paths()[0].contains_point((5, height - 0.005))
        assert not area.get_paths()[0].contains_point((5, height + 0.005))
        assert np.interp(5, *line.get_data()) == pytest.approx(height, abs=0.01)


def test_plots_of_people_and_landmarks(rotterdam_fit):
    figure = rotterdam_fit.plot_states(u=[45, 70], covariates={"chemo": 1}, stacked=False)
    assert [panel.get_title() for panel in figure.axes] == ["age = 45", "age = 70"]
    figure = rotterdam_fit.plot_states(state="recurrence", given=3, observed=True, stacked=False)
    assert figure.texts[-1].get_text().startswith("given recurrence at 3")
    steps = figure.axes[0].lines[-1]
    assert np.interp(5, *steps.get_data()) == pytest.approx(0.452, abs=0.003)


def test_plots_of_the_transitions(chain_fit, rotterdam_fit):
    (panel,) = chain_fit.plot_diagram().axes
    assert sum(isinstance(text, Annotation) for text in panel.texts) == 8
    labels = {text.get_text() for text in rotterdam_fit.plot_diagram().axes[0].texts}
    assert {"1,516", "197", "1,075", "recurrence\n1,516 entered\n441 censored"} <= labels
    later = rotterdam_fit.plot_hazard(u=55, entered=2).axes[2]
    assert later.get_title() == "recurrence \u2192 death"
    s, drawn = (values[:20] for values in later.lines[0].get_data())
    hazard = rotterdam_fit["recurrence", "death"].hazard(
        u=2, s=s, covariates={"chemo": 0, "age": 55}
    )
    assert_allclose(drawn, hazard["estimate"])
    assert len(rotterdam_fit.plot_hazard().axes) == 6
    assert len(rotterdam_fit.plot_check_fit().axes) == 9


def test_a_covariate_that_is_called_state(cohort):
    results = fit(cohort.rename(columns={"group": "state"}), "~ state", u=None)
    frame = results.state_probability(s=3, covariates={"state": ["a", "b"]})
    assert frame[["state", "state_"]].nunique().tolist() == [3, 2]
    titles = [
        panel.get_title() for panel in results.plot_states(covariates={"state": ["a", "b"]}).axes
    ]
    assert titles == ["state_ = a", "state_ = b"]

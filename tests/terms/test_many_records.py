"""The short cuts that are taken for very many records give what the long way gives."""

from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

import sm2ts
from benchmarks import cohorts, everyday
from sm2ts.curves.populations import calibrated_sample
from sm2ts.design import likelihoods
from sm2ts.design.likelihoods import CauseLikelihoods
from sm2ts.kernels import batches
from sm2ts.kernels.values import Gridded
from sm2ts.likelihoods import records
from sm2ts.solver import local
from tests.invariants.cases import CASES, LIFE, SMALL, people


@pytest.mark.parametrize("options", [{}, {"strata": "sex", "weights": "w"}, {"u": "oldest"}])
def test_a_grid_of_cells_gives_the_sums_of_their_list(options, monkeypatch):
    formula = "time ~ varying(x, 's', 4) + varying(z, 'u', 4) + shift + frailty(site)"
    columns = {"status": "cause", "u": "age", "entry": "start", **options}
    model = sm2ts.CompetingRisks.from_formula(formula, people(), **columns, **SMALL)
    params = np.random.default_rng(0).normal(-0.3, 0.3, model._design.causes[0].size)

    def point(spells_for_a_grid):
        monkeypatch.setattr(batches, "_SPELLS_FOR_A_GRID", spells_for_a_grid)
        ages = model._design.scheme.ages.entry_ages(model._sample)
        likelihood = CauseLikelihoods(model._design, model._sample, ages)["a"]
        values = likelihood.batches[0].expected_events(likelihood.hazard(params))
        assert isinstance(values, Gridded) == (spells_for_a_grid == 0)
        return likelihood.at(params)

    gridded, listed = point(0), point(np.inf)
    assert gridded.deviance == pytest.approx(listed.deviance, rel=1e-12)
    assert_allclose(gridded.score, listed.score, atol=1e-9)
    for found, expected in zip(gridded.information[:3], listed.information):
        assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("kind", ["exact", "intervals"])
def test_a_sample_of_spells_gives_the_smoothing_of_all(kind, monkeypatch):
    if kind == "exact":
        arguments = "years ~ varying(stage) + smooth(z)", everyday.registry(6000), "cause", "age"
    else:
        arguments = "time ~ x", cohorts.visited(4000, 0, 1.0), "cause", "u"
    after = "after" if kind == "intervals" else None
    model = sm2ts.CompetingRisks.from_formula(*arguments, after=after, n_splines=6)
    whole = model.fit()
    monkeypatch.setattr(records, "_SAMPLED_SPELLS", 600)
    sampled = model.fit()
    likelihood = sampled._fit.likelihoods()[sampled.causes[0]]
    assert likelihood.sketch is not None
    assert ((sampled.params - whole.params).abs() < 0.02 * whole.bse).all()
    assert_allclose(sampled.bse, whole.bse, rtol=0.02)


@pytest.mark.parametrize("rho", [None, 10])
def test_a_level_that_the_sample_misses_is_still_estimated(rho, monkeypatch):
    data = everyday.registry(4000)
    data["rare"] = 0
    data.loc[data.groupby("cause").head(1).index, "rare"] = 1
    model = sm2ts.CompetingRisks.from_formula("years ~ x + rare", data, "cause", "age", **SMALL)
    whole = model.fit(rho=rho)
    monkeypatch.setattr(records, "_SAMPLED_SPELLS", 200)
    sampled = model.fit(rho=rho)
    sketch = sampled._fit.likelihoods()["cancer"].sketch
    assert not any(np.ptp(batch.effects.dense[:, 1]) for batch in sketch.batches)
    assert ((sampled.params - whole.params).abs() < 0.02 * whole.bse).all()


def test_a_stratum_that_the_sample_misses_is_still_estimated(monkeypatch):
    data = everyday.registry(4000)
    data["few"] = data.index.isin(data.groupby("cause").head(2).index)
    options = SMALL | {"strata": "few", "penalty_order": 1}
    model = sm2ts.CompetingRisks.from_formula("years ~ x", data, "cause", "age", **options)
    whole = model.fit(rho=10)
    monkeypatch.setattr(records, "_SAMPLED_SPELLS", 100)
    sampled = model.fit(rho=10)
    sketch = sampled._fit.likelihoods()["cancer"].sketch
    assert not sketch.expected(np.zeros(len(sampled["cancer"].params)))[1].any()
    assert_allclose(sampled.params, whole.params, atol=1e-6)


def test_an_unfinished_step_is_not_taken_for_a_gain_in_reml(monkeypatch):
    """With many levels, even a tiny step moves log|H| by more than the search cares about."""
    data = cohorts.clustered(0, 20_000, 1_000)
    formula = "years ~ x + treated + frailty(group)"
    model = sm2ts.TwoTimeScalePoissonGAM.from_formula(formula, data, "died", "age")

    def fit_and_rounds():
        with mock.patch.object(local, "Quadratic", wraps=local.Quadratic) as quadratics:
            return model.fit(), quadratics.call_count

    hasty, rounds = fit_and_rounds()
    monkeypatch.setattr(local, "TINY_MOVE", 0.0)
    thorough, rounds_needed = fit_and_rounds()
    assert rounds == rounds_needed
    assert hasty.effective_dimension == pytest.approx(thorough.effective_dimension, abs=0.1)


def test_intervals_in_batches_by_their_entry_give_the_same_fit(monkeypatch):
    data = cohorts.visited(1500, 0, 1.0)
    formula = "time ~ varying(x, 's', 4)"
    model = sm2ts.CompetingRisks.from_formula(formula, data, "cause", "u", after="after", **SMALL)
    whole = model.fit(rho=10)
    monkeypatch.setattr(batches, "_CELLS", 64)
    monkeypatch.setattr(batches, "_NEAR_BINS", 2)
    split = model.fit(rho=10)
    intervals = split._fit.likelihoods()[split.causes[0]].intervals
    assert max(batch.spells.bins_touched.start for batch in intervals) > 0
    assert_allclose(split.params, whole.params, atol=1e-6)
    assert_allclose(split.bse, whole.bse, rtol=1e-6)


@pytest.mark.parametrize("name", ["competing", "age groups", "intervals"])
def test_causes_in_threads_give_the_same_fit(name, monkeypatch):
    in_turn = CASES[name].fit(people())
    monkeypatch.setattr(likelihoods, "_RECORDS_FOR_THREADS", 0)
    with threadpool_limits(2, "blas"):
        at_once = CASES[name].fit(people())
    assert at_once._fit.likelihoods()._are_long
    assert at_once.params.equals(in_turn.params)
    assert at_once.cov_params().equals(in_turn.cov_params())


@pytest.mark.parametrize("name", ["competing", "terms", "frailty", "age groups"])
def test_statistics_from_the_events_are_those_of_all_cells(name):
    """Some people share their covariates, and the others have a pattern to themselves."""
    data = people()
    data.loc[:150, ["x", "z", "shift", "site"]] = 0.5, 1.0, 0.1, 3
    fitted = CASES[name].fit(data, weights="w")._causes[0]
    assert_allclose(fitted.statistics, fitted.model.statistics(fitted.estimate.params), rtol=1e-7)


@pytest.mark.parametrize("kind", ["varying", "excess"])
def test_a_calibrated_sample_gives_the_average_of_everybody(kind, monkeypatch):
    if kind == "varying":
        data = everyday.registry(12_000)
        model = sm2ts.CompetingRisks.from_formula("years ~ varying(x)", data, "cause", "age")
    else:
        data = cohorts.patients(12_000, 0)
        model = sm2ts.ExcessHazard.from_formula("years ~ 1", data, "died", "age", LIFE, "year")
    results = model.fit(rho=100)
    found = results.cumulative_incidence(data, s=[1, 5], average=True)
    monkeypatch.setattr(calibrated_sample, "_FEWEST_PEOPLE", np.inf)
    exact = results.cumulative_incidence(data, s=[1, 5], average=True)
    assert not found.equals(exact)
    assert_allclose(found["estimate"], exact["estimate"], atol=1e-5, rtol=0)
    assert_allclose(found["se"], exact["se"], rtol=1e-3)

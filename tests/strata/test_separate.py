"""Separate strata: each is searched, and mended, without the others."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm2ts
from sm2ts.fitting import cluster_scores, driver
from sm2ts.inference import mending, remedies
from sm2ts.likelihoods.records import RecordLikelihood
from sm2ts.models.curves.base import hazards_of
from sm2ts.poisson.estimate import criterion_of
from sm2ts.solver.banded import Singular
from sm2ts.solver.local import descend
from sm2ts.solver.optimum import Optimum
from sm2ts.solver.strata import separate
from tests.invariants.cases import CASES, LIFE, SMALL, in_spells, people


def excess(data, right="x", u="age", **options):
    return sm2ts.ExcessHazard.from_formula(
        f"time ~ {right}", data, "died", u, LIFE, "year", **SMALL, **options
    )


def intervals(data, right="x", u="age", **options):
    return sm2ts.CompetingRisks.from_formula(
        f"time ~ {right}", data, "cause", u, after="seen", **SMALL, **options
    )


@pytest.mark.parametrize(
    ("make", "right", "u"),
    [
        (excess, "varying(z, 's', 4)", "age"),
        (excess, "frailty(family)", "age"),
        (intervals, "x", "oldest"),
    ],
)
def test_each_stratums_search_ends_at_the_optimum_of_all(make, right, u):
    results = make(people(700), right, u, strata="sex").fit()
    fitted = hazards_of(results).causes[0]
    likelihoods = fitted.fit.likelihoods()
    model = likelihoods.models[fitted.label]
    estimate = fitted.estimate
    criterion = criterion_of(model, likelihoods[fitted.label], estimate.options)
    params = model.to_solver(estimate.params)

    whole = criterion.likelihood.at(params)
    effects, surfaces = criterion.likelihood.split(params)
    parts = zip(criterion.likelihood.by_stratum(), surfaces, whole.information.blocks)
    for part, surface, block in parts:
        assert_allclose(
            part.at(np.append(effects, surface)).information.blocks[0], block, atol=1e-9
        )

    found = Optimum.at(criterion, estimate.options, estimate.all_rho, params, [])
    jointly = descend(criterion, found.solution, slice(None))
    assert criterion.trial(found.solution).value < jointly.tried[-1, -1] + 0.02


def test_the_records_are_visited_no_more_often_with_more_strata(monkeypatch):
    visited = []
    mean_sums = RecordLikelihood._mean_sums

    def counted(self, hazard):
        visited.append(sum(len(batch.spells) for batch in self.batches))
        return mean_sums(self, hazard)

    monkeypatch.setattr(RecordLikelihood, "_mean_sums", counted)
    data = people(300)
    passes = []
    for n_strata in (3, 12):
        visited.clear()
        copies = pd.concat(data.assign(group=number) for number in range(n_strata))
        excess(copies, "1", strata="group").fit()
        passes.append(sum(visited) / len(copies))
    assert passes[1] < 2 * passes[0]


def test_a_failed_search_is_repeated_for_its_stratum_alone(monkeypatch):
    model = excess(people(900), strata=np.arange(900) % 3)
    expected = model.fit()
    searches = []
    descend_stratum = separate._descend_stratum

    def failing(options, task):
        searches.append(task.criterion.cautious)
        if len(searches) == 2:
            raise Singular
        return descend_stratum(options, task)

    monkeypatch.setattr(separate, "_descend_stratum", failing)
    results = model.fit()
    assert searches == [False, False, True, False]
    assert_allclose(results.rho.iloc[[0, 2]], expected.rho.iloc[[0, 2]])
    (attempt,) = results.fit_history["attempts"]
    assert attempt["problem"].endswith("=1")
    assert "avoids very low rho" in " ".join(str(results.summary()).split())


def with_a_burst():
    """Six strata with a constant hazard. In the last, a quarter die within a short time."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"group": np.arange(3000) // 500, "age": rng.uniform(50, 80, 3000)})
    time = rng.exponential(8, 3000)
    in_burst = (data["group"] == 5) & (rng.random(3000) < 0.25)
    time = np.where(in_burst, np.minimum(time, rng.normal(5, 0.1, 3000)), time)
    return data.assign(time=np.minimum(time, 10), died=time < 10, x=rng.normal(size=3000))


def test_other_knots_are_tried_on_the_stratum_with_the_gap(monkeypatch):
    fitted_strata = []
    closer_knots = remedies.closer_knots

    def fit_hazards(design, *others):
        fitted_strata.append(len(design.strata))
        return driver.fit_hazards(design, *others)

    def useless_knots_first(basis, *others):
        return [replace(basis.with_equal_knots(), n_splines=5), *closer_knots(basis, *others)]

    monkeypatch.setattr(mending, "fit_hazards", fit_hazards)
    monkeypatch.setattr(remedies, "closer_knots", useless_knots_first)
    results = sm2ts.TwoTimeScalePoissonGAM.from_formula(
        "time ~ x", with_a_burst(), "died", "age", strata="group", n_splines=(4, None)
    ).fit()
    assert [each["outcome"] for each in results.fit_history["attempts"]] == ["no better", "kept"]
    assert fitted_strata == [1, 1, 6]


@pytest.mark.parametrize("name", ["competing", "excess", "intervals", "states", "frailty"])
def test_robust_errors_do_not_depend_on_the_chunks_of_clusters(monkeypatch, name):
    def answers():
        options = {"rho": (10, 10), "cov_type": "cluster", "cov_kwds": {"groups": "family"}}
        results = CASES[name].fit(in_spells(people()), options, id="person")
        return np.append(results.cov_params(), results.test_proportionality()["statistic"])

    expected = answers()
    monkeypatch.setattr(cluster_scores, "_RECORDS_IN_CHUNK", 90)
    assert_allclose(answers(), expected, rtol=1e-7, atol=1e-9)

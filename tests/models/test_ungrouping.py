"""The open interval of u."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import SpecificationWarning

import sm2ts
from benchmarks import coverage
from sm2ts.datasets import simulate_registry, true_hazard
from tests import dense
from tests.models.test_hazard import NUMBERS, both

BINS = {"bin_width": (1, 0.5), "open_u": (90, 100)}


@pytest.mark.parametrize("late", [False, True])
def test_two_steps_are_the_papers(registry, late):
    entry = registry["years"] * (registry.index % 4 == 0) / 2 * late
    model = both(registry, ungroup="two-step", n_splines=(8, 6), entry=entry, **BINS)
    table, grid = model.table, [10 ** np.linspace(-1, 2, 7)] * 2

    def completed(counts):
        results = sm2ts.PenalizedCompositeLink(counts, table.u_edges, n_splines=(8, 6)).fit(
            "aic", rho_grid=grid
        )
        return results.ungrouped(preserve_totals=False)[40:]

    at_risk = completed(table.at_risk)
    leaving = -np.diff(at_risk, append=0)
    exposure = (
        completed(table.exposure / 0.5) * 0.5
        if late
        else 0.5 * (at_risk - leaving) + 0.25 * leaving
    )
    by_hand = sm2ts.TwoTimeScalePoissonGAM(
        np.vstack([table.events["other"][:40], completed(table.events["other"])]),
        np.vstack([table.exposure[:40], exposure]),
        np.arange(50, 101),
        table.s_edges,
        n_splines=(8, 6),
    )
    assert_allclose(model.fit(rho=10)["other"].params, by_hand.fit(rho=10).params, atol=1e-6)


@pytest.mark.parametrize("ungroup", ["joint", "two-step"])
def test_nobody_in_the_open_interval(registry, ungroup):
    data = registry[(registry["age"] < 90) | (registry["chemo"] == "no")]
    options = {"n_splines": 6, "s_edges": np.arange(12), "u_edges": np.arange(50, 101)}
    treated = data[data["chemo"] == "yes"]
    expected = both(treated, **options).fit().survival(u=[70, 95], s=3)
    for part, strata in ((treated, None), (data, "chemo")):
        results = both(part, strata=strata, ungroup=ungroup, open_u=(90, 100), **options).fit()
        curve = results.survival(u=[70, 95], s=3, covariates=strata and {"chemo": "yes"})
        assert_allclose(curve[NUMBERS], expected[NUMBERS], atol=1e-5)
        assert list(curve["supported"]) == [True, False]


def test_the_joint_fit_against_its_definition(mgus2):
    """A plain version of the grouped likelihood, differentiated numerically."""
    u_edges, s_edges, sizes = np.arange(20.0, 101, 5), np.arange(0.0, 37, 3), (5, 4)
    results = both(
        mgus2, "years ~ sex", u_edges=u_edges, s_edges=s_edges, n_splines=sizes, open_u=(80, 100)
    ).fit(rho=(2, 3))
    design, ages = dense.tensor_design(u_edges, s_edges, sizes), results._fit.ages
    tables = [
        both(part, u_edges=u_edges, s_edges=s_edges, open_u=(80, 100)).table
        for _, part in mgus2.groupby("sex")
    ]
    exposure = np.array([table.exposure for table in tables])
    y = np.array([[table.events[cause] for table in tables] for cause in results.causes])

    def means(params, for_shares, log_shares):
        def hazards(values):
            return np.exp(
                [
                    [own[0] * male + (design @ own[1:]).reshape(16, 12) for male in (0, 1)]
                    for own in values.reshape(2, -1)
                ]
            )

        total = 3 * hazards(for_shares).sum(axis=0)[:, 12:]
        weights = np.exp(log_shares[:, None] - np.cumsum(total, axis=2) + total / 2)
        rates = hazards(params)
        mixed = (rates[:, :, 12:] * weights / weights.sum(axis=1, keepdims=True)).sum(
            axis=2, keepdims=True
        )
        return (np.concatenate([rates[:, :, :12], mixed], axis=2) * exposure)[
            :, exposure > 0
        ].ravel()

    params, shares, y = results.params.to_numpy(), ages.log_shares[0], y[:, exposure > 0].ravel()
    penalty = block_diag(*[0, dense.tensor_penalty(sizes, (2, 3))] * 2)
    mean = means(params, params, shares)
    fixed = approx_fprime(params, lambda p: np.log(means(p, params, shares)), centered=True)
    assert_allclose(fixed.T @ (y - mean), penalty @ params, atol=1e-5)
    full = approx_fprime(params, lambda p: np.log(means(p, p, shares)), centered=True)
    by_ages = approx_fprime(shares, lambda a: np.log(means(params, params, a)), centered=True)
    inverse = np.linalg.inv((full.T * mean) @ full + penalty)
    pulled = inverse @ (full.T * mean) @ by_ages @ ages.roots[0]
    assert_allclose(results.cov_params(), inverse + pulled @ pulled.T, rtol=1e-4, atol=1e-6)
    assert results.deviance == pytest.approx(
        2 * (y * np.log(np.maximum(y, 1) / mean) - y + mean).sum()
    )


def test_tables_records_and_single_causes_agree(registry):
    results = both(registry, **BINS).fit()
    alone = sm2ts.TwoTimeScalePoissonGAM.from_table(results.model.table, "other").fit()
    assert_allclose(alone.params, results["other"].params)
    assert_allclose(
        both(registry, offset=np.zeros(len(registry)), **BINS).fit().bse, results.bse, rtol=1e-5
    )


def test_covariates_and_late_entry_recover_the_truth():
    data = simulate_registry(120_000, 1, treatment=True)
    data["entry"] = np.random.default_rng(0).uniform(0, 4, len(data))
    data = data[data["entry"] < data["years"]]
    results = both(data, "years ~ chemo", entry="entry", n_splines=(9, 8), **BINS).fit()["other"]
    assert abs(results.params["chemo[T.yes]"] + 0.4) < 3 * results.bse["chemo[T.yes]"]
    curve = results.log_hazard(u=[91, 95], s=[2, 6], covariates={"chemo": "no"})
    assert_allclose(
        curve["estimate"], np.log(true_hazard("other", curve["u"], curve["s"])), atol=0.08
    )


def test_grouping_mgus2_moves_incidences_by_less_than_their_errors(mgus2, plain_fit):
    grouped = both(mgus2.assign(age=mgus2["age"].clip(upper=85)), open_u=(85, 100)).fit()
    exact, found = (own.cumulative_incidence(u=range(85, 93), s=5) for own in (plain_fit, grouped))
    assert (np.abs(found["estimate"] - exact["estimate"]) < exact["se"]).all()


def test_an_average_spreads_the_open_group(stratified_fit, registry):
    row, ages = {"age": ["90+"], "chemo": ["no"]}, np.arange(90.5, 100)
    shares = np.exp(stratified_fit._fit.ages.log_shares[0])
    each = stratified_fit.survival(u=ages, s=3, covariates={"chemo": "no"})["estimate"]
    assert stratified_fit.survival(row, s=3, average=True)["estimate"][0] == pytest.approx(
        shares @ each
    )
    true_mean = registry.query("age >= 90 and chemo == 'no'")["age"].mean()
    assert stratified_fit.survival(row, s=3)["u"][0] == pytest.approx(true_mean, abs=0.6)


def test_open_groups_that_are_no_small_cohort(mgus2):
    with pytest.raises(ValueError, match="Every record lies in open_u"):
        both(mgus2, open_u=(10, 100))
    with pytest.warns(SpecificationWarning, match="most of the exposure"):
        both(mgus2, open_u=(40, 100))
    cells = np.ones((21, 30))
    cells[-1] = 10
    population = sm2ts.LexisTable(
        400 * cells, 1000 * cells, [*range(70, 91), 100], range(1990, 2021), open_u=(90, 100)
    )
    with pytest.warns(SpecificationWarning, match="two-step"):
        sm2ts.CompetingRisks.from_table(population)
    results = sm2ts.CompetingRisks.from_table(population, "two-step").fit()
    assert results.hazard(u=95, s=2000)["estimate"][0] == pytest.approx(0.4, rel=1e-3)


def test_two_steps_refuse_covariates(registry):
    with pytest.raises(ValueError, match="ungroup='joint'"):
        both(registry, "years ~ chemo", ungroup="two-step", **BINS)


def test_a_small_study_of_the_open_interval():
    """Twelve replicates, so the bounds are wider than those of the full study."""
    table = coverage.summarize_open(
        [row for seed in range(12) for row in coverage.open_interval(seed)]
    )
    joint = table.xs("joint", level="method")
    assert (joint["ratio to exact"] < 1.5).all()
    assert (joint["coverage"] > 0.85).all()
    assert table.loc[("other", "two-step"), "ratio to exact"] > 2


def test_a_small_study_of_coverage():
    """Twenty replicates, so the bounds are wider than those of the full study."""
    table = coverage.summarize_intervals(
        [row for seed in range(20) for row in coverage.intervals(seed, 2000, ("corrected",))]
    )
    assert table[["hazard", "incidence"]].stack().between(0.88, 0.995).all()
    assert (table["bands"] > 0.85).all()

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import sm2ts
from sm2ts import TwoTimeScalePoissonGAM
from sm2ts.solver.criterion import Criterion
from sm2ts.solver.likelihood import Likelihood
from tests import dense

GRID = [10 ** np.arange(-3, 7.1, 0.5)] * 2


def death_model(data, formula="years ~ 1", **options):
    options = {"bin_width": (4, 2), "n_splines": (7, 7)} | options
    return TwoTimeScalePoissonGAM.from_formula(formula, data, "cause", "age", "death", **options)


@pytest.mark.parametrize("criterion", ["aic", "bic"])
@pytest.mark.parametrize("formula", ["years ~ 1", "years ~ sex"])
def test_the_search_is_no_worse_than_a_fine_grid(mgus2, formula, criterion):
    model = death_model(mgus2, formula)
    on_grid = model.fit(criterion, rho_grid=GRID)
    assert len(on_grid.selection) == len(GRID[0]) ** 2
    assert getattr(model.fit(criterion), criterion) <= getattr(on_grid, criterion) + 0.01


def test_reml_and_its_correction_against_dense_formulas(mgus2):
    model = death_model(mgus2)
    x, y, exposure = model.exog, model.endog, np.exp(model.exposure)

    def fit(log_rho):
        return dense.fit(y, x, exposure, dense.tensor_penalty((7, 7), np.exp(log_rho)))

    def reml(log_rho):
        penalty, (params, covariance, _, mean) = (
            dense.tensor_penalty((7, 7), np.exp(log_rho)),
            fit(log_rho),
        )
        misfit = -2 * (y @ np.log(mean) - mean.sum()) + params @ penalty @ params
        return (
            misfit
            - np.linalg.slogdet(covariance)[1]
            - np.log(np.linalg.eigvalsh(penalty)[4:]).sum()
        )

    results = model.fit()
    at = np.log(results.rho)
    assert reml(at) <= optimize.minimize(reml, [0, 0], method="Nelder-Mead").fun + 1e-3

    steps = 0.1 * np.eye(2)
    hessian = [
        [reml(at + a + b) - reml(at + a - b) - reml(at - a + b) + reml(at - a - b) for a in steps]
        for b in steps
    ]
    of_rho = np.linalg.inv(np.array(hessian) / 0.04 / 2 + 0.1 * np.eye(2))
    slopes = np.array([fit(at + a)[0] - fit(at - a)[0] for a in steps]) / 0.2
    roots = (
        np.array(
            [np.linalg.cholesky(fit(at + a)[1]) - np.linalg.cholesky(fit(at - a)[1]) for a in steps]
        )
        / 0.2
    )
    added = slopes.T @ of_rho @ slopes + np.einsum("kl,kij,lmj->im", of_rho, roots, roots)
    conditional = model.fit(cov_type="nonrobust").cov_params().to_numpy()
    assert_allclose(conditional, fit(at)[1], rtol=1e-6, atol=1e-8)
    found = results.cov_params().to_numpy() - conditional
    assert np.linalg.norm(found - added) < 0.1 * np.linalg.norm(added)


@pytest.mark.parametrize("formula", ["years ~ 1", "years ~ sex"])
@pytest.mark.parametrize("name", ["reml", "aic"])
def test_the_gradient_matches_differences_of_the_criterion(mgus2, formula, name):
    counts = death_model(mgus2, formula)._poisson
    criterion = Criterion(counts.likelihood(), counts.roughness, name, 1, scale=1.5)

    def trial(log_rho):
        rough = criterion.at(np.exp(log_rho), criterion.likelihood.start())
        return criterion.at(np.exp(log_rho), rough.params)

    at = np.array([1.0, -1.0])
    expected = [(trial(at + h).value - trial(at - h).value) / 2e-3 for h in 1e-3 * np.eye(2)]
    found, _ = criterion.slopes(trial(at), slice(None), np.ones(2))
    assert_allclose(found, expected, atol=1e-5 if name == "reml" else 1e-3)


@pytest.mark.parametrize("surface", ["tensor", "additive"])
def test_the_trace_gradient_of_age_groups_matches_differences(mgus2, surface):
    results = death_model(mgus2, open_u=(80, 100), surface=surface).fit(rho=1)
    likelihoods = results._fitted.fit.likelihoods()
    likelihood = likelihoods["death"]
    assert likelihood.rows.bands
    params = results.params.to_numpy()
    criterion = Criterion(likelihood, likelihoods.models["death"].roughness, "reml", 1)
    solution = criterion.at(np.ones(2), params).solution
    moves = np.random.default_rng(0).normal(size=(len(params), 3))
    at = solution.params, solution.point, solution.system.selected_inverse(), moves
    by_differences = Likelihood.trace_slopes(likelihood, *at)
    assert_allclose(likelihood.trace_slopes(*at), by_differences, rtol=1e-4)


def test_overdispersion_enters_the_errors_and_the_smoothing():
    rng, edges = np.random.default_rng(1), np.arange(31)
    exposure = np.full((30, 30), 1e4)
    mean = exposure * np.exp(-4 + 0.5 * np.sin(edges[:-1] / 5)[:, None] + 0.02 * edges[:-1])
    model = TwoTimeScalePoissonGAM(rng.negative_binomial(mean / 7, 1 / 8), exposure, edges, edges)
    poisson, quasi = model.fit("aic"), model.fit("aic", scale="X2")
    assert quasi.scale == pytest.approx(8, rel=0.15)
    assert quasi.scale == pytest.approx(quasi.pearson_chi2 / quasi.df_resid, rel=1e-3)
    assert quasi.effective_dimension < poisson.effective_dimension / 2
    assert_allclose(quasi.bse, model.fit(rho=quasi.rho).bse * np.sqrt(quasi.scale), rtol=1e-5)


def test_strata_with_shared_effects_reach_the_joint_optimum(mgus2):
    model = death_model(mgus2, "years ~ hgb", strata="sex")
    results = model.fit("aic")
    for cell in np.ndindex(2, 2):
        for factor in (0.5, 2):
            rho = results.rho
            rho.iloc[cell] = max(rho.iloc[cell] * factor, 1e-4)
            assert results.aic <= model.fit(rho=rho).aic + 0.01


def test_the_search_passes_over_smoothing_that_leaves_no_fit(mgus2):
    options = {"n_splines": 40, "penalty_order": 3}
    model = TwoTimeScalePoissonGAM.from_formula(
        "years ~ 1", mgus2, "cause", "age", "progression", **options
    )
    assert model.fit("aic").aic <= model.fit(rho=1e4).aic


def test_a_linear_truth_ends_at_the_bound_without_complaint():
    table = sm2ts.tabulate(
        sm2ts.datasets.simulate_registry(30_000), time="years", status="cause", u="age"
    )
    results = TwoTimeScalePoissonGAM.from_table(table, "other").fit("bic")
    assert results.converged
    assert results.effective_dimension == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"criterion": "gcv"}, "criterion must be"),
        ({"rho": (1, -1)}, "not negative"),
        ({"rho": (1, 2, 3)}, "one entry for each"),
        ({"rho": 1, "rho_grid": GRID}, "not both"),
        ({"rho": 1, "cov_type": "corrected"}, "needs criterion='reml'"),
        ({"scale": 0}, "scale"),
        ({"rho": 0}, "less extreme rho"),
    ],
)
def test_bad_options(mgus2, options, message):
    with pytest.raises(ValueError, match=message):
        death_model(mgus2, n_splines=12).fit(**options)

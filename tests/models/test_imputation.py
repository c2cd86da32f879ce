"""statsmodels' imputation on our models, and Rubin's rules for curves."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.special import logit
from statsmodels.imputation.bayes_mi import MI, BayesGaussMI
from statsmodels.imputation.mice import MICE, MICEData
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from benchmarks import cohorts

DATA = cohorts.staged(600, 0)
COPIES = cohorts.imputations(DATA, 4, 0)
COLUMNS = {"status": "died", "u": "age", "n_splines": 4}
AT = {"u": [55, 70], "s": [1, 5], "covariates": {"stage": "III"}}


def model(data, right="stage"):
    return sm2ts.TwoTimeScalePoissonGAM.from_formula(f"years ~ {right}", data, **COLUMNS)


@pytest.fixture(scope="module")
def fits():
    return [model(each).fit() for each in COPIES]


def test_start_params_change_no_answer(fits):
    for start in (fits[1].params, np.zeros(18), np.full(18, 30.0)):
        assert_allclose(model(COPIES[0]).fit(start_params=start).params, fits[0].params, atol=1e-3)
    fixed = {"rho": fits[0].rho}
    warm = model(COPIES[0]).fit(**fixed, start_params=fits[0].params)
    assert warm.fit_history["iteration"] < model(COPIES[0]).fit(**fixed).fit_history["iteration"]
    with pytest.raises(ValueError, match="18 finite numbers"):
        model(COPIES[0]).fit(start_params=np.zeros(3))
    with pytest.warns(ValueWarning, match="those of another model"):
        model(COPIES[0], "1").fit(start_params=fits[0].params)


LIFE = sm2ts.LifeTable({"age": range(110), "rate": 0.01}, year=None)
MODELS = {
    sm2ts.TwoTimeScalePoissonGAM: {},
    sm2ts.CompetingRisks: {},
    sm2ts.ExcessHazard: {"life_table": LIFE},
}
CODED = DATA[["age", "years", "died"]].assign(stage=DATA["stage"].map({"I": 1, "II": 2, "III": 3}))


@pytest.mark.parametrize("kind", MODELS)
def test_statsmodels_mice_runs_and_agrees_with_pool(kind):
    np.random.seed(0)  # noqa: NPY002 - MICE draws from it
    mice = MICE("years ~ C(stage)", kind, MICEData(CODED), 0, COLUMNS | MODELS[kind])
    theirs = mice.fit(n_burnin=1, n_imputations=3)
    ours = sm2ts.pool(mice.results_list).hazard_ratios()
    assert_allclose(ours["coef"], theirs.params[:2])
    assert_allclose(ours["se"], theirs.bse[:2])
    assert_allclose(ours["fmi"], theirs.frac_miss_info[:2])
    assert "C(stage)[T.3.0]" in str(theirs.summary())


@pytest.mark.parametrize("kind", MODELS)
def test_statsmodels_mi_runs_and_agrees_with_pool(kind):
    np.random.seed(0)  # noqa: NPY002
    imputation = MI(
        BayesGaussMI(CODED.astype(float)),
        kind,
        formula="years ~ stage",
        model_args_fn=lambda data: [data],
        model_kwds_fn=lambda data: COLUMNS | MODELS[kind],
        burn=3,
        nrep=3,
        skip=1,
    )
    theirs = imputation.fit(results_cb=lambda results: results)
    ours = sm2ts.pool(theirs.results).hazard_ratios()
    assert_allclose(ours[["coef", "se"]].iloc[0], [theirs.params[0], theirs.bse[0]])
    assert "stage" in str(theirs.summary())


def minus_log_log(p):
    return -np.log(-np.log(p))


@pytest.mark.parametrize(
    ("name", "link"),
    [
        ("hazard", lambda value, s: np.log(value)),
        ("log_hazard", lambda value, s: value),
        ("cumulative_hazard", lambda value, s: np.log(value)),
        ("survival", lambda value, s: minus_log_log(value)),
        ("cumulative_incidence", lambda value, s: -minus_log_log(1 - value)),
        ("restricted_mean", lambda value, s: logit(value / (s - 0.5))),
        ("years_lost", lambda value, s: logit(value / (s - 0.5))),
    ],
)
def test_curves_are_pooled_on_the_scale_of_their_intervals(fits, name, link):
    frames = [getattr(each, name)(**AT, given=0.5) for each in fits]
    estimates = np.array([link(frame["estimate"], frame["s"]) for frame in frames])
    se = (np.array([link(frame["upper"], frame["s"]) for frame in frames]) - estimates) / 1.959964
    between = 1.25 * estimates.var(axis=0, ddof=1)
    total = (se**2).mean(axis=0) + between
    half_width = stats.t.ppf(0.975, 3 * (total / between) ** 2) * np.sqrt(total)
    pooled = getattr(sm2ts.pool(fits), name)(**AT, given=0.5)
    assert list(pooled.columns) == list(frames[0].columns)
    assert_allclose(link(pooled["estimate"], pooled["s"]), estimates.mean(axis=0))
    assert_allclose(link(pooled["lower"], pooled["s"]), estimates.mean(axis=0) - half_width, 1e-5)


@pytest.mark.parametrize(
    "ask",
    [
        lambda results: results.survival(u=60, s=[0, 3], covariates={"stage": "I"}),
        lambda results: results.survival(**AT, simultaneous=True, n_draws=500),
        lambda results: results.survival(DATA[:8], s=2),
        lambda results: results.contrast({"stage": "II"}, {"stage": "I"}, u=60, s=2),
        lambda results: results.contrast({"stage": "II"}, {"stage": "I"}, "years_lost", u=60, s=2),
        lambda results: results.effect("stage"),
        lambda results: results.hazard_ratios().iloc[:, :6],
    ],
)
def test_equal_fits_pool_to_themselves(fits, ask):
    with pytest.warns(ValueWarning, match="All the fits are the same"):
        pooled = sm2ts.pool([fits[0]] * 2)
    assert_frame_equal(ask(pooled), ask(fits[0]), rtol=1e-6)


def test_an_average_is_over_each_fits_own_rows(fits):
    pooled = sm2ts.pool(fits)
    own = pooled.survival(s=3, average=True)
    assert_frame_equal(own, pooled.survival(COPIES, s=3, average=True))
    each = [fit.survival(rows, s=3, average=True) for fit, rows in zip(fits, COPIES)]
    assert own["estimate"].item() == pytest.approx(pd.concat(each)["estimate"].mean(), abs=1e-4)


def test_summary_plots_and_saving(fits):
    pooled = pickle.loads(pickle.dumps(sm2ts.pool(fits)))
    assert_frame_equal(pooled.survival(**AT), sm2ts.pool(fits).survival(**AT))
    assert f"{pooled.hazard_ratios()['fmi'].iloc[1]:.3f}" in str(pooled.summary())
    (line,) = pooled.plot_survival(u=55, covariates={"stage": "III"}).axes[0].lines[:1]
    expected = pooled.survival(**AT)["estimate"][1]
    assert np.interp(5, *line.get_data()) == pytest.approx(expected, abs=1e-3)


def test_a_smooth_of_an_imputed_covariate_is_pooled_at_the_same_points():
    rng = np.random.default_rng(0)
    fits = [model(DATA.assign(x=rng.normal(size=600)), "smooth(x, 5)").fit() for _ in range(2)]
    pooled = sm2ts.pool(fits).effect("smooth(x)")
    each = [fit.effect("smooth(x)", x=pooled["x"])["estimate"] for fit in fits]
    assert_allclose(pooled["estimate"], np.mean(each, axis=0))


def test_what_cannot_be_pooled(fits):
    with pytest.raises(TypeError, match="two or more"):
        sm2ts.pool(fits[:1])
    with pytest.raises(ValueError, match="not of one model.*terms 'stage'"):
        sm2ts.pool([fits[0], model(COPIES[1], "1").fit()])


def test_fits_that_are_no_imputations_of_one_data_set(fits):
    other_surface = sm2ts.TwoTimeScalePoissonGAM.from_formula(
        "years ~ stage", COPIES[1], **COLUMNS, surface="additive"
    )
    others = {
        "surfaces": other_surface,
        "number of rows": model(COPIES[1][:500]),
        "rows": model(cohorts.imputations(cohorts.staged(600, 1), 1, 0)[0]),
    }
    for difference, other in others.items():
        with pytest.warns(ValueWarning, match=f"number 3 differ in their {difference}"):
            sm2ts.pool([*fits[:2], other.fit()])
    assert len(sm2ts.pool([fits[0], model(COPIES[1][::-1]).fit()]).fits) == 2

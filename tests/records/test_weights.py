"""What `weight_type` means, against known truths and plain formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts

SMALL = {"surface": "additive", "n_splines": (5, 5), "bin_width": (5, 1)}
NO_DEATHS = sm2ts.LifeTable(pd.DataFrame({"age": range(110), "rate": 1e-12}), year=None)


@pytest.fixture
def survey():
    """600 people, each of whom stands for 20 to 200."""
    rng = np.random.default_rng(6)
    n = 600
    data = pd.DataFrame(
        {
            "age": rng.uniform(45, 80, n),
            "x": rng.integers(0, 2, n),
            "noise": rng.normal(size=n),
            "w": rng.integers(20, 200, n),
        }
    )
    time = rng.exponential(8 / np.exp(0.5 * data["x"]))
    return data.assign(time=np.minimum(time, 10), dead=time <= 10)


def model(data, covariates="x", **keywords):
    gam = sm2ts.TwoTimeScalePoissonGAM
    return gam.from_formula(f"time ~ {covariates}", data, "dead", "age", **SMALL | keywords)


def exponential_error(data, power):
    """The error of the log ratio of two weighted rates. `power` is 2 for sampling weights."""
    variance = 0
    for _, arm in data.groupby("x"):
        events = arm["w"] @ arm["dead"]
        residuals = arm["dead"] - arm["time"] * events / (arm["w"] @ arm["time"])
        variance += arm["w"] ** power @ residuals**2 / events**2
    return np.sqrt(variance)


@pytest.mark.parametrize("weight_type, power", [("frequency", 1), ("sampling", 2)])
@pytest.mark.parametrize("fraction", [0, 0.01])
def test_errors_follow_the_type_and_not_whether_weights_are_whole(
    survey, weight_type, power, fraction
):
    survey["w"] = survey["w"] + fraction
    results = model(survey, weights="w", weight_type=weight_type).fit(rho=1e4)
    right = exponential_error(survey, power)
    assert results.bse["x"] == pytest.approx(right, rel=0.05)
    # The SD of 100 replicates has an error of 7%.
    assert results.bootstrap(100).bse["x"] == pytest.approx(right, rel=0.2)


def test_sampling_weights_get_a_robust_covariance(survey):
    declared = model(survey, weights="w", weight_type="sampling").fit()
    implied = model(survey, weights="w").fit(cov_type="HC0")
    assert declared.cov_type == "HC0"
    assert_allclose(declared.cov_params(), implied.cov_params(), rtol=1e-6, atol=1e-12)
    assert_allclose(declared.bootstrap(3).replicates, implied.bootstrap(3).replicates, atol=1e-6)
    assert "sampling" in str(declared.summary())


def test_a_robust_fit_leaves_the_model_as_it_was(survey):
    both = model(survey, weights="w")
    both.fit(cov_type="HC0")
    assert_allclose(both.fit().bse, model(survey, weights="w").fit().bse)


def test_compare_has_one_winner_in_any_unit(survey):
    def ranking(weights):
        models = {f: model(survey, f, weights=weights) for f in ("1", "x", "x + noise")}
        return sm2ts.compare({name: each.fit(cov_type="HC0") for name, each in models.items()})

    expected = ranking(survey["w"])
    assert expected["delta_aic"].idxmin() == "x"
    assert_frame_equal(ranking(survey["w"] / survey["w"].sum()), expected, rtol=1e-6, atol=1e-5)


def test_equal_sampling_weights_are_no_weights(survey):
    weighted = model(survey.assign(w=1000), weights="w", weight_type="sampling").fit()
    plain = model(survey).fit(cov_type="HC0")
    assert weighted.aic == pytest.approx(plain.aic)
    assert_allclose(weighted.bse, plain.bse)
    assert_allclose(weighted.resid_deviance, plain.resid_deviance, atol=1e-8)


@pytest.mark.parametrize("weight_type, power", [("frequency", 1), ("sampling", 2)])
def test_pohar_perme_without_other_deaths_is_a_weighted_kaplan_meier(survey, weight_type, power):
    found = sm2ts.pohar_perme(
        survey, "time", "dead", "age", NO_DEATHS, s=5, weights="w", weight_type=weight_type
    )
    # Nobody is censored before 5, so the estimate is a weighted proportion.
    alive = survey["time"] > 5
    share = np.average(alive, weights=survey["w"])
    error = np.sqrt(survey["w"] ** power @ (alive - share) ** 2) / survey["w"].sum()
    assert found["estimate"].item() == pytest.approx(share)
    assert found["se"].item() == pytest.approx(error, rel=0.03)


def analyses(data, **keywords):
    """Each way from records to standard errors."""

    def of_table():
        table = sm2ts.tabulate(data, "time", "dead", "age", bin_width=(5, 1), **keywords)
        return sm2ts.CompetingRisks.from_table(table, n_splines=5).fit()

    yield lambda: model(data, **keywords).fit()
    yield of_table
    yield lambda: sm2ts.pohar_perme(data, "time", "dead", "age", NO_DEATHS, s=5, **keywords)


def test_weights_that_are_no_counts_get_one_warning(survey):
    survey["w"] = survey["w"] + 0.5
    for analysis in analyses(survey, weights="w"):
        with pytest.warns(ValueWarning, match="weight_type") as caught:
            analysis()
        assert len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_declared_weights_get_no_warning(survey):
    survey["w"] = survey["w"] + 0.5
    for analysis in analyses(survey, weights="w", weight_type="sampling"):
        analysis()


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"weight_type": "sampling"}, "needs weights="),
        ({"weights": "w", "weight_type": "survey"}, "'frequency', 'sampling'"),
    ],
)
def test_a_wrong_weight_type(survey, keywords, message):
    for analysis in analyses(survey, **keywords):
        with pytest.raises(ValueError, match=message):
            analysis()


def test_a_weight_of_zero_is_no_row(survey):
    ghosts = survey[:50].assign(w=0, noise=8.0, age=110.0, time=30.0)
    weighted = model(pd.concat([survey.assign(w=1), ghosts]), "smooth(noise)", weights="w").fit()
    plain = model(survey, "smooth(noise)").fit()
    assert_frame_equal(weighted.effect("smooth(noise)"), plain.effect("smooth(noise)"))
    assert weighted.reference == plain.reference
    assert "50" in str(weighted.summary()).partition("weight")[0].splitlines()[-1]


def test_tables_of_sampling_weights_add_up(survey):
    def table(data, weight_type="sampling"):
        edges = {"u_edges": np.arange(45, 81, 5), "s_edges": np.arange(11)}
        weights = {"weights": "w", "weight_type": weight_type}
        return sm2ts.tabulate(data, "time", "dead", "age", **edges, **weights)

    light = survey[survey["w"] < 60]
    heavy = survey[survey["w"] >= 60]
    whole = table(survey)
    for parts in (table(light) + table(heavy), table(iter([light, heavy]))):
        assert_frame_equal(parts.to_frame(), whole.to_frame())
    with pytest.raises(ValueError, match="same weight_type"):
        table(light) + table(heavy, "frequency")


def test_chunks_of_sampling_weights_choose_the_bins_of_the_whole(survey):
    """Each chunk has a unit of its own, and one has no event to give it any."""
    keywords = {"weights": "w", "weight_type": "sampling"}
    chunks = [chunk for _, chunk in survey.groupby(["dead", survey["w"] > 60])]
    in_chunks = sm2ts.tabulate(iter(chunks), "time", "dead", "age", **keywords)
    whole = sm2ts.tabulate(survey, "time", "dead", "age", **keywords)
    assert_frame_equal(in_chunks.to_frame(), whole.to_frame())


def test_quantile_residuals_of_sampling_weights_are_about_normal():
    data = sm2ts.datasets.simulate_registry(20_000, 3).query("age < 90")
    data["w"] = np.random.default_rng(0).uniform(100, 200, len(data))
    keywords = {"weights": "w", "weight_type": "sampling", "bin_width": (2, 1)}
    results = sm2ts.CompetingRisks.from_formula("years ~ 1", data, "cause", "age", **keywords).fit()
    residuals = results.quantile_residuals()["residual"]
    assert residuals.mean() == pytest.approx(0, abs=0.1)
    assert residuals.std() == pytest.approx(1, abs=0.1)

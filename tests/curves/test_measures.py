"""Ratios of risks and differences of rates, against their two sides and numerical derivatives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import sm2ts
from tests.curves.test_curves import with_params

SIDES = {"sex": "M"}, {"sex": "F"}
AT = {"u": [60, 80], "s": [1, 8]}
CASES = [
    ("cumulative_incidence", "ratio"),
    ("restricted_mean", "ratio"),
    ("cumulative_hazard", "ratio"),
    ("hazard", "difference"),
]


@pytest.fixture(scope="module")
def small_fit():
    data = sm2ts.datasets.load_mgus2()
    model = sm2ts.CompetingRisks.from_formula("years ~ sex", data, "cause", "age", n_splines=4)
    return model.fit(rho=1)


def by_hand(results, quantity, measure, **options):
    """On the scale of the interval."""
    a, b = (getattr(results, quantity)(covariates=x, **options)["estimate"] for x in SIDES)
    return np.log(a / b) if measure == "ratio" else a - b


@pytest.mark.parametrize("quantity, measure", CASES)
@pytest.mark.parametrize("is_average", [False, True])
def test_errors_match_numerical_derivatives(small_fit, mgus2, quantity, measure, is_average):
    options = {"data": mgus2[:20], "s": [1, 8], "average": True} if is_average else AT
    found = small_fit.contrast(*SIDES, quantity, measure=measure, **options)
    value = by_hand(small_fit, quantity, measure, **options)
    params = small_fit.params.to_numpy()
    steps = 1e-6 * np.linalg.cholesky(small_fit.cov_params()).T
    moved = [
        by_hand(with_params(small_fit, params + x), quantity, measure, **options) for x in steps
    ]
    se = np.sqrt((((np.array(moved) - value.to_numpy()) / 1e-6) ** 2).sum(axis=0))
    on_scale = np.log if measure == "ratio" else np.asarray
    assert_allclose(on_scale(found["estimate"]), value, atol=1e-9)
    assert_allclose(on_scale(found["upper"]) - value, stats.norm.ppf(0.975) * se, rtol=2e-3)
    assert_allclose(found["se"], se * (found["estimate"] if measure == "ratio" else 1), rtol=2e-3)


@pytest.mark.parametrize("quantity, measure", CASES)
def test_simulation_and_bands_agree_with_the_delta_method(small_fit, quantity, measure):
    options = {"measure": measure, "cause": "death", **AT}
    delta = small_fit.contrast(*SIDES, quantity, **options)
    simulated = small_fit.contrast(*SIDES, quantity, method="simulation", n_draws=3000, **options)
    assert_allclose(simulated["se"], delta["se"], rtol=0.08)
    band = small_fit.contrast(*SIDES, quantity, simultaneous=True, n_draws=500, **options)
    assert (band["lower"] <= delta["lower"]).all()


def test_a_sampled_ratio_adds_the_jackknifes_variance(sex_fit, mgus2):
    data = mgus2.dropna(subset="hgb")[:200]
    options = {"s": 5, "average": True, "measure": "ratio"}
    fixed, sampled = (
        sex_fit.contrast(*SIDES, "survival", data, population=each, **options).iloc[0]
        for each in ("fixed", "sampled")
    )
    a, b = (sex_fit.survival(data, s=5, covariates=side)["estimate"] for side in SIDES)
    without_each = (a.sum() - a) / (b.sum() - b)
    jackknife = (len(data) - 1) * without_each.var(ddof=0)
    assert sampled["se"] ** 2 - fixed["se"] ** 2 == pytest.approx(jackknife, rel=0.02)


@settings(max_examples=10)
@given(st.floats(30, 90), st.floats(0.1, 20))
def test_swapping_the_sides_inverts_a_ratio(small_fit, u, s):
    one, other = (
        small_fit.contrast(*sides, "cumulative_incidence", u=u, s=s, measure="ratio")
        for sides in (SIDES, SIDES[::-1])
    )
    assert_allclose(one[["estimate", "lower"]].to_numpy(), 1 / other[["estimate", "upper"]])


def test_the_defaults_are_a_ratio_of_hazards_and_differences_of_the_rest(small_fit):
    for quantity, measure in {"hazard": "ratio", "survival": "difference"}.items():
        named = small_fit.contrast(*SIDES, quantity, measure=measure, **AT)
        assert_frame_equal(small_fit.contrast(*SIDES, quantity, **AT), named)


def test_a_ratio_to_nothing_has_no_value(small_fit):
    for results in (small_fit, small_fit.bootstrap(3)):
        ratio = results.contrast(*SIDES, "cumulative_incidence", u=70, s=[0, 1], measure="ratio")
        assert list(ratio["estimate"].isna()) == [True, False] * 2
        assert not ratio["supported"][0]


def test_pooling_is_on_the_scale_of_the_measure(mgus2):
    copies = (mgus2.fillna({"hgb": value}) for value in (6, 18))
    make = sm2ts.CompetingRisks.from_formula
    fits = [make("years ~ hgb", each, "cause", "age", n_splines=4).fit(rho=1) for each in copies]
    for quantity, measure, mean in (
        ("years_lost", "ratio", stats.gmean),
        ("hazard", "difference", np.mean),
    ):
        *each, pooled = (
            results.contrast({"hgb": 15}, {"hgb": 10}, quantity, measure=measure, **AT)["estimate"]
            for results in (*fits, sm2ts.pool(fits))
        )
        assert_allclose(pooled, mean(each, axis=0))


def test_refusals(sex_fit):
    with pytest.raises(ValueError, match="needs a value of 'hgb'"):
        sex_fit.contrast(*SIDES, measure="difference", **AT)
    with pytest.raises(ValueError, match="ratio of log-hazards"):
        sex_fit.contrast(*SIDES, "log_hazard", measure="ratio", **AT)
    with pytest.raises(ValueError, match="measure must be one of"):
        sex_fit.contrast(*SIDES, measure="odds", **AT)

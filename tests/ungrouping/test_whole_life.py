import copy
import pickle
import warnings
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from benchmarks import lives
from benchmarks.lives import BANDS, grouped
from sm2ts import MisfitWarning, PenalizedCompositeLink
from tests import dense
from tests.ungrouping.examples import DEATHS, EDGES, LIVED, RATES, by_year, column

pytestmark = pytest.mark.filterwarnings("error::sm2ts.MisfitWarning")

FACTORS = dict.fromkeys(BANDS, 1.1) | {"1": 1.3, "2-4": 1.3, "5-14": 1.15, "95-98": 1.15}


@pytest.fixture
def without_doubts():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MisfitWarning)
        yield


def has_childhood(model):
    return any(name.startswith("infancy") for name in model.exog_names)


def assert_close_in_every_band(found, truth, factors=FACTORS):
    for band, (low, high) in BANDS.items():
        ratio = found[low:high].sum() / truth[low:high].sum()
        assert 1 / factors[band] < ratio < factors[band], band


def exposure_of(kind, lived, edges=EDGES):
    return {"fine": lived, "grouped": grouped(lived, edges), "none": None}[kind]


@pytest.mark.parametrize("schedule", range(len(lives.schedules())))
@pytest.mark.parametrize("kind", ["fine", "grouped", "none"])
def test_every_band_of_every_schedule(schedule, kind):
    rates = lives.schedules()[schedule]
    lived = lives.person_years(rates, 2e7)
    deaths = grouped(np.random.default_rng(0).poisson(rates * lived), EDGES)
    results = PenalizedCompositeLink(deaths, EDGES, exposure=exposure_of(kind, lived)).fit()
    # Only fine exposure tells of the waves of births within the open group.
    factors = FACTORS if kind == "fine" else FACTORS | {"95-98": 1.25}
    assert_close_in_every_band(results.ungrouped(), rates * lived, factors)


@pytest.mark.parametrize("kind", ["fine", "grouped", "none"])
def test_ages_by_years(kind):
    rates, lived, deaths = by_year()
    model = PenalizedCompositeLink(grouped(deaths, EDGES), EDGES, exposure=exposure_of(kind, lived))
    results = model.fit()
    assert results.scale == 1
    assert_close_in_every_band(results.ungrouped(), rates * lived)


@pytest.mark.parametrize("open_from", [75, 85])
@pytest.mark.parametrize("kind", ["fine", "grouped"])
def test_hard_winters_do_not_bend_the_open_group(open_from, kind):
    rates, lived, deaths = by_year(30, 5e7, shocks=0.04)
    edges = lives.abridged_edges(open_from)
    given = exposure_of(kind, lived, edges)
    results = PenalizedCompositeLink(grouped(deaths, edges), edges, exposure=given).fit()
    assert results.scale > 10
    assert np.abs(np.log(column(results, "rate") / rates)[:99].mean(axis=1)).max() < 0.3
    assert_allclose(grouped(results.ungrouped(), edges), grouped(deaths, edges))
    assert_allclose(grouped(column(results, "fitted"), edges).ravel(), results.mu, rtol=0.02)


@pytest.mark.parametrize("case", [(5e4, 85, "grouped"), (5e7, 75, "grouped"), (5e7, 100, "fine")])
def test_intervals_hold(case):
    rows = [row for seed in range(16) for row in lives.covered(seed, *case)]
    shares = lives.summarize(rows).iloc[0]
    assert shares[list(BANDS)].min() >= 0.85
    assert shares["all"] >= 0.92
    assert shares["factor at 97"] < 4


@pytest.mark.parametrize("ndim", [1, 2])
def test_the_array_path_equals_the_dense_one(ndim):
    _, lived, deaths = by_year(5)
    counts = grouped(deaths, EDGES)
    if ndim == 1:
        counts, lived = counts[:, 0], lived[:, 0]
    results = PenalizedCompositeLink(counts, EDGES, exposure=lived, n_splines=(15, 4)[:ndim]).fit(
        cov_type="nonrobust"
    )
    model = results.model
    zero = np.zeros(len(results.params))
    penalty = model.penal.deriv2(zero)
    prior_mean = np.linalg.lstsq(penalty, -model.penal.deriv(zero), rcond=1e-12)[0]
    summing = np.kron(np.repeat(np.eye(19), np.diff(EDGES), axis=1), np.eye(counts.size // 19))
    exposure = np.exp(model.exposure + model.exog @ prior_mean)
    params, covariance, *_ = dense.fit(counts.ravel(), model.exog, exposure, penalty, summing)
    assert_allclose(model.exog @ results.params, model.exog @ (params + prior_mean), atol=1e-5)
    se = np.sqrt(((model.exog @ covariance) * model.exog).sum(axis=1))
    assert_allclose((column(results, "rate_se") / column(results, "rate")).ravel(), se, rtol=1e-4)


def test_the_error_of_grouped_exposure_is_that_of_fitting_again():
    results = PenalizedCompositeLink(DEATHS, EDGES, exposure=grouped(LIVED, EDGES)).fit(
        cov_type="nonrobust"
    )
    lived = column(results, "exposure")

    def logs(exposure):
        model = PenalizedCompositeLink(DEATHS, EDGES, exposure=exposure, childhood=True)
        frame = model.fit(rho=results.rho).to_frame()
        values = frame[["rate", "fitted"]].to_numpy()
        return np.log(values), frame[["rate_se", "se"]].to_numpy() / values

    centre, se_if_known = logs(lived)
    variances = se_if_known**2
    for low, high in pairwise(EDGES[1:]):
        ages = np.arange(low, high)
        tilt = np.zeros(110)
        tilt[ages] = 0.03 * (ages - np.average(ages, weights=lived[ages]))
        variances += ((logs(lived * (1 + 0.01 * tilt))[0] - centre) / 0.01) ** 2
    frame = results.to_frame()
    found = frame[["rate_se", "se"]].to_numpy() / frame[["rate", "fitted"]].to_numpy()
    assert_allclose(found, np.sqrt(variances), rtol=0.02)
    assert (found[97] > 1.1 * se_if_known[97]).all()


@pytest.mark.parametrize(
    "start, model, fit, expected",
    [
        (0, {"childhood": False}, {}, [0.01262413, 0.002008549, 0.2649813, 0.3019769]),
        (0, {}, {"rho": 10}, [0.01262302, 0.00113747, 0.2650272, 0.1604967]),
        (0, {}, {"rho_grid": [1, 10]}, [0.01262521, 0.003266778, 0.2649699, 0.5051149]),
        (11, {}, {}, [0.01262987, 0.000317321, 0.2779962, 0.01358008]),
    ],
)
@pytest.mark.usefixtures("without_doubts")
def test_plain_splines_give_the_results_of_release_0_3(start, model, fit, expected):
    table = DEATHS[start:], EDGES[start:], 1, grouped(LIVED, EDGES)[start:]
    frame = PenalizedCompositeLink(*table, **model).fit(**fit).to_frame().set_index("u")
    assert_allclose(frame.loc[[60, 97], ["rate", "rate_se"]].to_numpy().ravel(), expected, 1e-4)


@pytest.mark.parametrize(
    "distribution",
    [
        stats.expon(0, 20),
        stats.gamma(5, 0, 7),
        stats.lognorm(0.7, 0, 25),
        stats.weibull_min(0.5, 0, 15),
        stats.lomax(2, 0, 10),
        stats.norm(72, 14),
    ],
    ids=lambda distribution: distribution.dist.name,
)
@pytest.mark.parametrize("edges", [np.r_[0, 1, 5:90:5, 100], np.r_[0:70:10, 100]], ids=len)
@pytest.mark.usefixtures("without_doubts")
def test_incomes_and_durations_lose_nothing(distribution, edges):
    for n in (500, 100_000):
        truth = n * np.diff(distribution.cdf(np.arange(101)))
        counts = grouped(np.random.default_rng(0).poisson(truth), edges)
        fits = (PenalizedCompositeLink(counts, edges, childhood=c).fit() for c in ("auto", False))
        chosen, plain = (np.abs(each.ungrouped() - truth).sum() for each in fits)
        assert chosen <= 1.1 * plain


@pytest.mark.parametrize(
    "edges",
    [np.r_[0:90:5, 110], np.r_[0:90:10, 110], np.r_[1, 5:90:5, 110], np.r_[0, 1, 5:35:5]],
    ids=["0-4", "0-9", "no infants", "to 30"],
)
def test_other_groups(edges):
    ages = slice(edges[0], edges[-1])
    lived = 10 * LIVED[ages]
    model = PenalizedCompositeLink(grouped(RATES[ages] * lived, edges), edges, exposure=lived)
    assert any(name == "childhood" for name in model.exog_names)
    results = model.fit()
    assert ((column(results, "rate_lower") < RATES[ages])[:99]).all()
    assert ((column(results, "rate_upper") > RATES[ages])[:99]).all()


def test_half_years():
    results = PenalizedCompositeLink(DEATHS, EDGES, 0.5, grouped(LIVED, EDGES)).fit()
    assert_close_in_every_band(results.ungrouped().reshape(-1, 2).sum(axis=1), RATES * LIVED)


def test_groups_that_differ_between_years():
    rates, lived, deaths = by_year(8)
    member = np.repeat(np.eye(19), np.diff(EDGES), axis=1)
    member = np.vstack([member, member[-2:].sum(axis=0)])
    counts, exposure = member @ deaths, member @ lived
    for table in (counts, exposure):
        table[-1, 4:] = table[-3:-1, :4] = np.nan
    results = PenalizedCompositeLink(counts, composition=member, exposure=exposure).fit()
    assert_close_in_every_band(results.ungrouped(), rates * lived)


def test_both_axes_grouped():
    rates, lived, deaths = by_year(20)
    years = np.arange(0, 21, 5)
    counts, exposure = (grouped(grouped(each, EDGES).T, years).T for each in (deaths, lived))
    results = PenalizedCompositeLink(counts, (EDGES, years), exposure=exposure).fit()
    assert_close_in_every_band(results.ungrouped(), rates * lived)


@pytest.mark.parametrize("ndim", [1, 2])
def test_a_table_without_groups_is_smoothed(ndim):
    rates, lived, deaths = (each if ndim == 2 else each[:, 0] for each in by_year())
    results = PenalizedCompositeLink(deaths, exposure=lived).fit()
    assert has_childhood(results.model)
    assert_allclose(results.ungrouped(), deaths)
    smooth, crude = (
        np.abs(each - rates * lived).sum() for each in (column(results, "fitted"), deaths)
    )
    assert smooth < crude / 2


@settings(max_examples=8)
@given(st.integers(0, 7), st.floats(1e-3, 1e3))
def test_the_unit_of_exposure_does_not_matter(schedule, unit):
    rates = lives.schedules()[schedule]
    lived = grouped(lives.person_years(rates, 1e6), EDGES)
    deaths = grouped(rates * lives.person_years(rates, 1e6), EDGES).round()
    first, second = (
        PenalizedCompositeLink(deaths, EDGES, exposure=lived * k).fit().to_frame()
        for k in (1, unit)
    )
    assert_allclose(first[["count", "se"]], second[["count", "se"]], rtol=0.01)


def test_a_scale_is_like_fewer_deaths():
    many = PenalizedCompositeLink(50 * DEATHS, EDGES, exposure=50 * LIVED).fit(scale=50)
    few = PenalizedCompositeLink(DEATHS, EDGES, exposure=LIVED).fit()
    assert_allclose(column(many, "rate_upper"), column(few, "rate_upper"), rtol=0.01)


def test_heaps_are_named_and_a_scale_mends_them():
    heaped = 30 * DEATHS * np.where(np.arange(19) % 2, 1.15, 0.85)
    model = PenalizedCompositeLink(heaped, EDGES, exposure=30 * LIVED)
    with pytest.warns(MisfitWarning, match="oscillates.*scale='X2'"):
        fits = model.fit(), model.fit(scale="X2")
    chasing, mended = (np.abs(np.log(column(each, "rate") / RATES))[:99].mean() for each in fits)
    assert mended < chasing / 2


def test_plain_splines_on_a_whole_life_say_that_they_fail():
    _, lived, deaths = by_year(population=2e7)
    for table, exposure in ((deaths, lived), (deaths[:, 0], lived[:, 0])):
        model = PenalizedCompositeLink(grouped(table, EDGES), EDGES, 1, exposure, childhood=False)
        with pytest.warns(MisfitWarning, match="(oscillates|do not determine).*childhood=True"):
            model.fit()


def test_ages_across_the_columns_are_pointed_out():
    _, _, deaths = by_year(6)
    with pytest.warns(MisfitWarning, match="Transpose"):
        PenalizedCompositeLink(grouped(deaths, EDGES).T, (None, EDGES))


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"childhood": "yes"}, "'auto', True or False"),
        ({"childhood": True, "edges": 12 * EDGES}, "run from 0 to 1320"),
        ({"childhood": True, "edges": np.arange(0, 96, 5), "step": 5}, "wider than a year"),
    ],
)
def test_bad_childhood(arguments, message):
    with pytest.raises(ValueError, match=message):
        PenalizedCompositeLink(**{"counts": DEATHS, "edges": EDGES} | arguments)


@pytest.mark.usefixtures("without_doubts")
def test_copies_and_saved_files_keep_the_choice():
    _, lived, deaths = by_year(8, 5e7, shocks=0.03)
    model = PenalizedCompositeLink(grouped(deaths, EDGES), EDGES, 1, grouped(lived, EDGES))
    results = model.fit()
    assert "whole life" in str(results.summary())
    assert model.predict(results.params) == pytest.approx(results.mu)
    loaded = pickle.loads(pickle.dumps(results))
    assert_frame_equal(loaded.life_table(), results.life_table())
    assert_frame_equal(loaded.to_frame(), results.to_frame())
    assert_allclose(loaded.model.fit(rho=results.rho).params, results.params, atol=1e-4)
    for twin in (pickle.loads(pickle.dumps(model)), copy.copy(model)):
        assert has_childhood(twin)
        assert not has_childhood(twin.fit(rho=1e3).model)

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts import PenalizedCompositeLink
from tests import dense

EDGES = np.array([0, 1, *range(5, 90, 5), 110])
AGES = np.arange(110) + 0.5
RATE = 1e-4 + 3e-5 * np.exp(0.095 * AGES)
PEOPLE = 1e5 * np.exp(-np.cumsum(RATE))


def grouped(fine, edges=EDGES):
    return np.add.reduceat(fine, np.asarray(edges[:-1]) - edges[0])


def summing(edges):
    return np.repeat(np.eye(len(edges) - 1), np.diff(edges), axis=1)


@pytest.mark.parametrize("axes", [(True, False), (False, True), (True, True)])
def test_the_array_path_equals_the_dense_one(axes):
    rng, bounds = np.random.default_rng(0), ([0, 2, 3, 7, 10, 18], [0, 3, 4, 8, 12])
    exposure = rng.uniform(50, 100, (18, 12))
    matrices = [summing(e) if is_grouped else np.eye(e[-1]) for e, is_grouped in zip(bounds, axes)]
    counts = (
        matrices[0]
        @ rng.poisson(exposure * np.exp(np.sin(np.arange(18) / 4))[:, None])
        @ matrices[1].T
    )
    counts[1, 1] = np.nan
    edges = [e if is_grouped else None for e, is_grouped in zip(bounds, axes)]
    results = PenalizedCompositeLink(counts, edges, exposure=exposure, n_splines=(9, 7)).fit(
        rho=(2, 5)
    )
    seen, x = ~np.isnan(counts.ravel()), dense.tensor_design(np.arange(19), np.arange(13), (9, 7))
    expected = dense.fit(
        counts.ravel()[seen],
        x,
        exposure.ravel(),
        dense.tensor_penalty((9, 7), (2, 5)),
        np.kron(*matrices)[seen],
    )
    for found, value in zip(
        (results.params, results.cov_params(), results.edf, results.mu), expected
    ):
        assert_allclose(found, value, rtol=1e-6, atol=1e-7)
    frame = results.to_frame()
    assert_allclose(
        frame["rate_se"] / frame["rate"], np.sqrt(((x @ expected[1]) * x).sum(axis=1)), rtol=1e-6
    )
    direct = PenalizedCompositeLink(
        counts, composition=matrices, exposure=exposure, n_splines=(9, 7)
    )
    assert_allclose(direct.fit(rho=(2, 5)).params, results.params, atol=1e-7)


def test_one_dimension_equals_the_dense_one():
    counts = np.round(grouped(PEOPLE * RATE))
    results = PenalizedCompositeLink(counts, EDGES, n_splines=12).fit(rho=3)
    params, covariance, *_ = dense.fit(
        counts, dense.basis(AGES, 0, 110, 12), np.ones(110), 3 * dense.roughness(12), summing(EDGES)
    )
    assert_allclose(results.params, params, atol=1e-6)
    assert_allclose(results.cov_params(), covariance, atol=1e-6)


@pytest.mark.parametrize("exposure, order", [(PEOPLE, 2), (None, 3), (grouped(PEOPLE), 3)])
def test_a_known_distribution_is_recovered(exposure, order):
    deaths = np.random.default_rng(1).poisson(PEOPLE * RATE)
    model = PenalizedCompositeLink(grouped(deaths), EDGES, exposure=exposure, penalty_order=order)
    assert np.abs(model.fit().ungrouped() - PEOPLE * RATE).sum() / deaths.sum() < 0.06


def troublesome():
    base = np.round(grouped(PEOPLE * RATE))
    for name, where, value in [
        ("first", 0, 0),
        ("middle", 9, 0),
        ("last", -1, 0),
        ("missing", 7, np.nan),
        ("missing last", -1, np.nan),
        ("young", slice(8), 0),
    ]:
        counts = base.copy()
        counts[where] = value
        yield pytest.param(counts, id=name)
    yield pytest.param(base / 977, id="fractional")
    yield pytest.param(base * 3000 * (1 + 0.3 * (np.arange(len(base)) % 2)), id="heaped millions")


@pytest.mark.parametrize("counts", list(troublesome()))
@pytest.mark.parametrize(
    "exposure", [None, PEOPLE, grouped(PEOPLE)], ids=["none", "fine", "grouped"]
)
@pytest.mark.parametrize("criterion", ["reml", "aic"])
def test_troublesome_counts(counts, exposure, criterion):
    results = PenalizedCompositeLink(counts, EDGES, exposure=exposure).fit(criterion)
    fine, seen = results.ungrouped(), ~np.isnan(counts)
    assert results.converged
    assert (fine >= 0).all()
    assert np.isfinite(results.to_frame()).all(axis=None)
    assert_allclose(grouped(fine)[seen], counts[seen], rtol=1e-10)


@given(
    st.lists(st.tuples(st.integers(1, 12), st.integers(0, 10**6)), min_size=4, max_size=10).filter(
        lambda g: sum(c > 0 for _, c in g) > 1
    )
)
def test_totals_are_kept(groups):
    widths, counts = np.transpose(groups)
    edges = np.cumsum([0, *widths])
    assert_allclose(
        grouped(PenalizedCompositeLink(counts, edges).fit().ungrouped(), edges), counts, rtol=1e-9
    )


def test_steps_and_labels():
    counts = pd.DataFrame(
        [[5, 6, 7], [9, 8, 9], [4, 4, 3]], columns=pd.Index([2000, 2002, 2004], name="year")
    ).rename_axis("age")
    results = PenalizedCompositeLink(counts, [50, 51, 53, 56], step=0.5).fit()
    frame = results.to_frame()
    assert (frame["age"].nunique(), list(frame["year"].unique())) == (12, [2000, 2002, 2004])
    assert_allclose(
        results.predict(pd.DataFrame({"age": [50.25], "year": [2001]})), frame["fitted"][0]
    )


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"edges": [0, 5, 10]}, "need 4 edges"),
        ({"edges": [0, 5, 7.5, 9]}, "whole steps"),
        ({"counts": [1, -1, 2]}, "negative"),
        ({"counts": [0, 0, 0]}, "all zero"),
        ({"counts": [4, np.nan, np.nan]}, "too few groups"),
        ({"exposure": [1, 2]}, "must match"),
        ({"exposure": [1, 0, 2]}, "no exposure"),
        ({"exposure": [1, np.nan, 2]}, "missing exposure"),
        ({"composition": np.eye(3)}, "either edges or composition"),
        ({"step": 1e-9}, "MAX_BINS"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        PenalizedCompositeLink(**{"counts": [3, 4, 5], "edges": [0, 5, 10, 20]} | arguments).fit()


def test_shares_are_questioned():
    deaths, lived = np.array([0.05, 0.02, 0.13, 0.5, 0.3]), np.array([0.96, 3.7, 31, 22, 2.5])
    edges = [0, 1, 5, 40, 80, 100]
    with pytest.warns(ValueWarning, match="not counts.*100,000"):
        PenalizedCompositeLink(deaths, edges, exposure=lived).fit()
    rates = PenalizedCompositeLink(1e5 * deaths, edges, exposure=1e5 * lived).fit().to_frame()
    assert rates["rate"][0] == pytest.approx(0.05 / 0.96, rel=0.05)


def test_an_open_shape_is_questioned():
    with pytest.warns(ValueWarning, match="shape open"):
        PenalizedCompositeLink([0, 0, 0, 0, 7], [0, 5, 10, 15, 20, 25]).fit()


def test_groups_that_differ_between_years_keep_their_totals():
    member = np.array(
        [[1, 1, 0, 0, 0, 0], [0, 0, 1, 1, 1, 1], [0, 0, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1]]
    )
    counts = np.array([[20, 22, 21], [70, np.nan, np.nan], [np.nan, 30, 33], [np.nan, 45, 40]])
    fine = PenalizedCompositeLink(counts, composition=member).fit().ungrouped()
    assert_allclose(np.where(np.isnan(counts), np.nan, member @ fine), counts)

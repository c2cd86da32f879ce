"""Shrunken strata against a plain dense fit, with a common surface and explicit deviations."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import sm2ts
from sm2ts.models.curves.base import hazards_of
from sm2ts.solver.strata.prior import Deviations, ShrunkenSurfaces
from sm2ts.splines.basis import Basis
from sm2ts.splines.surfaces import FORMS, HAZARD_FORMS
from tests import dense
from tests.invariants.cases import LIFE, people

U_EDGES = np.arange(50, 91, 5.0)
S_EDGES = np.arange(0, 9.1, 0.75)
SIZES = (6, 7)
SIZE = 42
LAYOUT = {"u_edges": U_EDGES, "s_edges": S_EDGES, "n_splines": SIZES}
COMMON_RHO = (3.0, 0.7)
OWN_RHO = np.array([[2.0, 30.0], [9.0, 4.0], [0.5, 100.0], [5.0, 10.0]])
RHO = pd.DataFrame(np.hstack([np.tile(COMMON_RHO, (4, 1)), OWN_RHO]))


@cache
def cohort():
    """Four strata, of which the last has no event of the cause "a"."""
    data = people(900)
    data["time"] -= np.random.default_rng(0).uniform(0, 1 / 12, 900)
    data["group"] = np.minimum(data["site"] // 3, 2)
    data.loc[data.index[data["cause"] != "a"][:25], "group"] = 3
    return data.assign(age=data["age"] + 0.3)


def axis_modes(size):
    _, vectors = np.linalg.eigh(dense.roughness(size))
    line = np.linspace(-1, 1, size)
    vectors[:, :2] = np.column_stack([np.ones(size) / size**0.5, line / np.linalg.norm(line)])
    return vectors


def deviating_modes():
    """The modes as columns, the level first; and each one's precision at a rho of 1."""
    along_u, along_s = map(axis_modes, SIZES)
    pairs = [(i, j) for i in range(SIZES[0]) for j in range(SIZES[1]) if i * j <= 12]
    modes = np.column_stack([np.kron(along_u[:, i], along_s[:, j]) for i, j in pairs])
    shares = np.array([(max(i, 1) * max(j, 1)) ** -2.5 / (4 if i and j else 1) for i, j in pairs])
    shares[1:] /= shares[1:].sum()
    return modes, 1 / (SIZE * shares)


MODES, PRECISIONS = deviating_modes()
#: From the effect, the common surface and the deviations to the effect and the four surfaces.
TO_SURFACES = block_diag(1, np.hstack([np.tile(np.eye(SIZE), (4, 1)), np.kron(np.eye(4), MODES)]))


def penalty_at(common_rho, own_rho):
    own = [np.append(level, np.full(len(PRECISIONS) - 1, shape)) for level, shape in own_rho]
    of_deviations = np.diag((np.array(own) * PRECISIONS).ravel())
    return block_diag(0, dense.tensor_penalty(SIZES, common_rho), of_deviations)


def pieces(event):
    """The split records: which record, the events, the design and the exposure."""
    data = cohort()
    times = data["time"].to_numpy()
    record, j, k, y, exposure = dense.split(
        data["age"].to_numpy(), 0 * times, times, event.to_numpy(), U_EDGES, S_EDGES
    )
    splines = dense.tensor_design(U_EDGES, S_EDGES, SIZES)[j * (len(S_EDGES) - 1) + k]
    in_stratum = np.eye(4)[data["group"].to_numpy()[record]]
    of_surfaces = (in_stratum[:, :, None] * splines[:, None]).reshape(len(y), -1)
    design = np.column_stack([data["x"].to_numpy()[record], of_surfaces]) @ TO_SURFACES
    return record, y, design, exposure


def model(**options):
    return sm2ts.TwoTimeScalePoissonGAM.from_formula(
        "time ~ x", cohort(), "cause", "age", "a", strata="group", shrink=True, **LAYOUT, **options
    )


def assert_fit(results, params, covariance):
    assert_allclose(results.params, TO_SURFACES @ params, atol=1e-5)
    assert_allclose(results.cov_params(), TO_SURFACES @ covariance @ TO_SURFACES.T, atol=1e-5)


def test_estimates_and_the_covariance_between_strata():
    _, y, design, exposure = pieces(cohort()["cause"] == "a")
    params, covariance, edf, _ = dense.fit(y, design, exposure, penalty_at(COMMON_RHO, OWN_RHO))
    results = model().fit(rho=RHO)
    assert_fit(results, params, covariance)
    assert results.effective_dimension == pytest.approx(edf.sum())

    common = hazards_of(results).causes[0].common_params()
    assert_allclose(common[1 : 1 + SIZE], params[1 : 1 + SIZE], atol=1e-7)
    point = np.kron(dense.basis([62], 50, 90, SIZES[0]), dense.basis([2], 0, 9, SIZES[1]))[0]
    difference = np.concatenate([[0], point, 0 * point, 0 * point, -point]) @ TO_SURFACES
    ratio = results.contrast(0, 3, u=62, s=2).iloc[0]
    assert np.log(ratio["estimate"]) == pytest.approx(difference @ params)
    se = np.sqrt(difference @ covariance @ difference)
    assert ratio["se"] / ratio["estimate"] == pytest.approx(se)


def test_robust_errors():
    record, y, design, exposure = pieces(cohort()["cause"] == "a")
    penalty = penalty_at(COMMON_RHO, OWN_RHO)
    params, inverse, _, mean = dense.fit(y, design, exposure, penalty)
    family = cohort()["family"].to_numpy()[record]
    scores = pd.DataFrame(design * (y - mean)[:, None]).groupby(family).sum().to_numpy()
    meat = scores.T @ scores * len(scores) / (len(scores) - 1)
    results = model().fit(rho=RHO, cov_type="cluster", cov_kwds={"groups": "family"})
    assert_fit(results, params, inverse @ (meat + penalty) @ inverse)


def test_an_excess_hazard():
    data = cohort()
    record, y, design, exposure = pieces(data["died"])
    table = sm2ts.datasets.load_life_table_us().set_index(["sex", "age", "year"])["rate"]
    at_exit = ((data[name] + data["time"]) // 1 for name in ("age", "year"))
    population = table[list(zip(data["sex"].map({"F": "female", "M": "male"}), *at_exit))]
    population = population.to_numpy()[record]
    penalty = penalty_at(COMMON_RHO, OWN_RHO)
    params, *_ = dense.fit(y, design, exposure, penalty)
    for _ in range(12):
        excess = np.exp(design @ params)
        share = excess / (excess + population)
        weights = excess * exposure - y * share * (1 - share)
        covariance = np.linalg.inv(design.T @ (design * weights[:, None]) + penalty)
        params = params + covariance @ (
            design.T @ (y * share - excess * exposure) - penalty @ params
        )
    results = sm2ts.ExcessHazard.from_formula(
        "time ~ x", data, "died", "age", LIFE, "year", strata="group", shrink=True, **LAYOUT
    ).fit(rho=RHO)
    assert_allclose(results.params, TO_SURFACES @ params, atol=1e-5)
    assert_allclose(results.cov_params(), TO_SURFACES @ covariance @ TO_SURFACES.T, atol=1e-4)


def test_the_search_ends_where_its_criterion_is_level():
    """REML at the fit's own weights, with the priors of the multipliers and of the variances."""
    _, y, design, exposure = pieces(cohort()["cause"] == "a")
    rho = model().fit().rho.to_numpy()
    params, _, _, mean = dense.fit(y, design, exposure, penalty_at(rho[0, :2], rho[:, 2:]))
    information = design.T @ (design * mean[:, None])
    right = information @ params + design.T @ (y - mean)

    def criterion(logs):
        own = np.exp(logs[2:]).reshape(4, 2)
        penalty = penalty_at(np.exp(logs[:2]), own)
        whole = information + penalty
        log_determinant = np.log(np.linalg.eigvalsh(penalty)[5:]).sum()
        reml = np.linalg.slogdet(whole)[1] - log_determinant - right @ np.linalg.solve(whole, right)
        tails = np.array([4, 2])
        variance = (4 * tails + 0.5) / (tails * own.sum(axis=0) + 0.5)
        of_multipliers = (own * variance - np.log(own * variance)) @ tails
        return reml + of_multipliers.sum() + 0.5 * (variance - np.log(variance)).sum()

    def slopes(logs):
        return [(criterion(logs + e) - criterion(logs - e)) / 0.02 for e in 0.01 * np.eye(10)]

    chosen = np.log(np.append(rho[0, :2], rho[:, 2:]))
    assert np.abs(slopes(chosen)).max() < 0.04
    assert np.abs(slopes(chosen - 1)).max() > 0.5


@pytest.mark.parametrize("own", [OWN_RHO, 1e9 + 0 * OWN_RHO], ids=["shrunken", "all alike"])
def test_coupled_causes(own):
    """Very short intervals are exact times; and strata that cannot differ are no strata."""
    data = cohort()
    width = 1e-7 if own is OWN_RHO else 0.6
    data = data.assign(seen=np.maximum(data["time"] - width, 0).where(data["died"]))
    strata = {"strata": "group", "shrink": True}
    rho = pd.DataFrame(np.hstack([np.tile(COMMON_RHO, (4, 1)), own]))

    def incidence(rho, covariates, **options):
        model = sm2ts.CompetingRisks.from_formula(
            "time ~ x", data, "cause", "age", **LAYOUT, **options
        )
        curves = model.fit(rho=rho).cumulative_incidence(u=70, s=[1, 5], covariates=covariates)
        return curves[["estimate", "se"]]

    found = incidence(rho, {"x": 1, "group": 1}, after="seen", **strata)
    if own is OWN_RHO:
        expected = incidence(rho, {"x": 1, "group": 1}, **strata)
    else:
        expected = incidence(COMMON_RHO, {"x": 1}, after="seen")
    assert_allclose(found, expected, rtol=1e-4)


@settings(max_examples=25)
@given(
    st.sampled_from(HAZARD_FORMS),
    st.integers(1, 3),
    st.integers(4, 9),
    st.booleans(),
    st.integers(0, 100),
)
def test_the_penalty_of_any_surface(form, order, size, has_instant, seed):
    """Equal strata with rigid deviations have one surface's penalty, and no level has any."""
    rng = np.random.default_rng(seed)
    along_s = Basis(0, 8, size + 1, order=order, instant=0.01 * has_instant, jump=1.5 * has_instant)
    surface = FORMS[form](Basis(40, 90, size, order=order), along_s)
    common_rho = rng.uniform(0.1, 10, len(surface.axes))
    deviations = Deviations(surface)
    assert_allclose(deviations.rotation.T @ deviations.rotation, np.eye(surface.size), atol=1e-12)

    coefficients = rng.normal(size=surface.size)
    block = surface.block
    departure = coefficients - (0 if block.mean is None else block.mean)
    expected = common_rho @ block.products(coefficients[None])[0][0] + block.fixed @ departure**2
    rigid = ShrunkenSurfaces(deviations, np.tile([*common_rho, 1e12, 1e12], (3, 1)))
    assert rigid.at(np.tile(coefficients, (3, 1)))[0] == pytest.approx(expected)

    penalty = ShrunkenSurfaces(deviations, np.tile([*common_rho, 2, 5], (3, 1)))
    strata = deviations.projected(rng.normal(size=(3, surface.size)))
    value, pull = penalty.at(strata)
    assert penalty.at(strata + 3 * surface.constant)[0] == pytest.approx(value)
    assert_allclose(penalty.times((strata - deviations.mean).reshape(-1, 1))[:, 0], pull, atol=1e-9)

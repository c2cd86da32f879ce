"""Against values stored from TwoTimeScales and mgcv."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm2ts
from sm2ts import TwoTimeScalePoissonGAM, datasets

COLON, MGUS2, ROTTERDAM = (
    json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())
    for name in ("colon_recurrence", "mgus2", "rotterdam")
)

# The references have ages in years and times in months, and make no use of t.
pytestmark = pytest.mark.filterwarnings("ignore:t = u . s is given")


def options(reference):
    spec = dict(reference["spec"])
    for axis in "us":
        start, stop, step = spec.pop(f"{axis}_edges_start_stop_step")
        spec[f"{axis}_edges"] = np.arange(start, stop + step / 2, step)
    return spec


def colon(formula="days ~ 1"):
    data = datasets.load_colon_recurrence()
    return TwoTimeScalePoissonGAM.from_formula(
        formula, data, "died", "recurrence_day", **options(COLON)
    )


@pytest.fixture(scope="module", params=["colon", "progression", "death"])
def case(request):
    if request.param == "colon":
        return colon(), COLON
    model = TwoTimeScalePoissonGAM.from_formula(
        "months ~ 1", datasets.load_mgus2(), "cause", "age", request.param, **options(MGUS2)
    )
    return model, MGUS2["causes"][request.param]


def test_fixed_smoothing(case):
    model, fixed = case[0], case[1]["fixed"]
    results, points = (
        model.fit(rho=10.0 ** np.array(fixed["log10_rho"])),
        pd.DataFrame(fixed["points"]),
    )
    assert (model.endog.sum(), results.nobs) == (fixed["events"], fixed["bins_with_exposure"])
    assert model.table.exposure.sum() == pytest.approx(fixed["exposure"], rel=1e-12)
    assert results.effective_dimension == pytest.approx(fixed["edf"], abs=1e-5)
    assert results.deviance == pytest.approx(fixed["deviance"], abs=1e-5)
    assert_allclose(
        results.log_hazard(points)[["estimate", "se"]],
        points[["log_hazard", "se"]],
        atol=1e-5,
        rtol=0,
    )


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_optimum_is_no_higher_than_the_peers(case, criterion):
    model, peer = case[0], case[1][criterion]
    price = 2 if criterion == "aic" else np.log(model.nobs)

    def value(results):
        return results.deviance + price * results.effective_dimension

    results = model.fit(criterion)
    if "peer_failed" in peer:
        peer = {"value": value(model.fit(criterion, rho_grid=[10.0 ** np.arange(-4, 7)] * 2))}
    assert results.converged
    assert value(results) <= peer["value"] + 0.01
    assert results.selection["criterion"].iloc[-1] == pytest.approx(value(results), abs=1e-3)


def test_reml_matches_mgcv(case):
    assert case[0].fit().effective_dimension == pytest.approx(case[1]["reml"]["edf"], abs=0.05)


def test_incidence():
    model = sm2ts.CompetingRisks.from_formula(
        "months ~ 1", datasets.load_mgus2(), "cause", "age", **options(MGUS2)
    )
    results, points = model.fit(rho=(10, 10)), pd.DataFrame(MGUS2["incidence_at_fixed"])
    assert_allclose(results.survival(points)["estimate"], points["survival"], atol=1e-6, rtol=0)
    for cause in results.causes:
        found = results.cumulative_incidence(points, cause=cause)["estimate"]
        assert_allclose(found, points[cause], atol=1e-6, rtol=0)


def assert_terms(results, reference):
    expected = pd.DataFrame(reference["terms"])[["coef", "se"]].sort_values("coef")
    assert_allclose(
        results.hazard_ratios()[["coef", "se"]].sort_values("coef"), expected, atol=1e-4, rtol=0
    )
    assert results.effective_dimension == pytest.approx(reference["edf"], abs=1e-4)


def test_proportional_hazards():
    model = colon("days ~ C(rx, Treatment('Obs')) + sex + adhere + obstruct + node4")
    reference = COLON["proportional_hazards"]
    results = model.fit(rho=10 ** np.array(reference["log10_rho"]))
    assert_terms(results, reference)
    assert model.fit("aic").aic <= results.aic + 0.01


def test_late_entry():
    data = datasets.load_rotterdam()
    data["size"] = pd.Categorical(data["size"], ["<=20", "20-50", ">50"])
    entry = np.where(data["pid"] % 5 == 0, data["years"] / 3, 0)
    model = TwoTimeScalePoissonGAM.from_formula(
        "dtime / 365.25 ~ chemo + nodes + size",
        data,
        "death",
        "age",
        entry=entry,
        **options(ROTTERDAM),
    )
    assert_terms(model.fit(rho=(10, 10)), ROTTERDAM)

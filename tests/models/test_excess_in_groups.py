"""An excess hazard where the age, and so the population's rate, is known only to lie in a group."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sm2ts
from benchmarks.cohorts import net_truth, patients

LIFE = sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), by="sex")
COLUMNS = {"status": "died", "u": "age", "life_table": LIFE, "year": "year"}
EXACT = patients(8000, 1, oldest=100)
IS_OLD = EXACT["age"] >= 85
OPEN = EXACT.assign(age=EXACT["age"].clip(upper=85))
LOW = (EXACT["age"] // 5 * 5).astype(int)
CLOSED = EXACT.assign(age=(LOW.astype(str) + "-" + (LOW + 4).astype(str)).where(~IS_OLD, "85+"))


def fit(data, **options):
    return sm2ts.ExcessHazard.from_formula("years ~ late", data, **COLUMNS, **options).fit()


@pytest.fixture(scope="module")
def exact():
    return fit(EXACT)


@pytest.mark.parametrize("data", [OPEN, CLOSED], ids=["open", "closed"])
def test_the_oldest_keep_their_net_survival(exact, data):
    results = fit(data, open_u=(85, 100))
    s = [1, 3, 6]
    found = results.net_survival(data[IS_OLD], s=s, average=True)
    assert (
        abs(found["estimate"] - net_truth(EXACT[IS_OLD], s).mean(axis=0)) < 2 * found["se"]
    ).all()
    known = exact.net_survival(EXACT[IS_OLD], s=s, average=True)
    assert (abs(found["estimate"] - known["estimate"]) < known["se"]).all()
    assert_allclose(found["se"], known["se"], rtol=0.3)
    # The deaths of both causes add up, in the open interval too.
    assert results.check_fit("u")["residual"].abs().max() < 3.3
    overall = results.survival(data[IS_OLD], s=3, average=True)["estimate"].item()
    assert overall == pytest.approx((EXACT["years"][IS_OLD] > 3).mean(), abs=0.02)


def test_a_rate_that_is_the_same_at_all_ages_needs_no_age():
    """The population then thins no age faster, and with one time scale neither does the excess."""
    life = sm2ts.LifeTable({"age": range(110), "rate": 0.03}, year=None)
    options = {"surface": "s", "bin_width": (5, 1), "n_splines": 5}
    models = (
        sm2ts.ExcessHazard.from_formula("years ~ late", data[:2000], "died", "age", life, **options)
        for data in (EXACT, CLOSED.assign(age=CLOSED["age"].where(LOW < 70, "70+")))
    )
    known, grouped = (model.fit(rho=10) for model in models)
    assert_allclose(grouped.params, known.params, atol=1e-6)
    assert_allclose(grouped.bse, known.bse, rtol=1e-5)


def test_pohar_perme_needs_the_age():
    with pytest.raises(ValueError, match="survival at their own age.*1,[0-9]+ records"):
        sm2ts.pohar_perme(
            OPEN.assign(age=LOW.astype(str).where(~IS_OLD, "85+")), "years", **COLUMNS
        )
    results = fit(OPEN[:1500], open_u=(85, 100), n_splines=5)
    assert len(results.plot_net_survival(u=60, observed=True).axes[0].lines) > 1
    assert np.isfinite(results.aic)


def test_a_record_coded_85_stands_for_the_open_interval():
    results = fit(OPEN[:1500], open_u=(85, 100), n_splines=5)
    oldest = OPEN[IS_OLD][:40]
    each = results.survival(oldest, s=3)
    assert_allclose(each["u"], EXACT["age"][IS_OLD].mean(), atol=1.5)
    average = results.survival(oldest, s=3, average=True)["estimate"].item()
    assert each["estimate"].mean() == pytest.approx(average, abs=0.01)
    # A row without follow-up asks about the age itself.
    assert (results.survival(oldest.drop(columns="died"), s=3)["u"] == 85).all()

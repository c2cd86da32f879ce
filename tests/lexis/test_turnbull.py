"""Turnbull's estimate, and the check of fit for intervals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm2ts
from benchmarks.cohorts import visited
from sm2ts.lexis.empirical import aalen_johansen
from sm2ts.lexis.turnbull import turnbull
from sm2ts.records.records import Records


def records(after, exit_, cause, **others):
    arrays = {"after": np.array(after, float), "exit": np.array(exit_, float)}
    return Records(np.zeros(len(cause)), cause=np.array(cause), causes=(0, 1), **arrays, **others)


def test_one_visit_each_gives_the_isotonic_shares():
    # Of 10 people seen at each of 1, 2 and 3, these have had the event: 3, 1 and 8.
    found = np.concatenate([np.arange(10) < count for count in (3, 1, 8)])
    visit = np.repeat([1, 2, 3], 10)
    times, survival, _ = turnbull(records(visit * ~found, visit, found - 1))
    assert_allclose(survival[np.searchsorted(times, [1, 2, 3])], [0.8, 0.8, 0.2], atol=1e-4)


@pytest.mark.parametrize("start", [None, 2.0])
def test_exact_times_give_aalen_johansen(start):
    rng = np.random.default_rng(0)
    exit_ = np.ceil(rng.exponential(4, 300) * 10) / 10
    others = {"entry": exit_ * rng.choice([0, 0.45], 300), "weights": rng.uniform(1, 2, 300)}
    exact = records(exit_, exit_, rng.integers(-1, 2, 300), **others)
    times, _, incidence = turnbull(exact, start)
    at, _, expected = aalen_johansen(exact, start)
    assert_allclose(incidence, expected[:, np.searchsorted(at, times, "right") - 1], atol=1e-4)


def test_it_is_drawn_beside_the_fit():
    data = visited(3000, 0, 1.5)
    model = sm2ts.CompetingRisks.from_formula("time ~ 1", data, "cause", "u", after="after")
    panel = model.fit().plot_cumulative_incidence(observed=True, cause="relapse")
    assert panel.legends[0].get_texts()[-1].get_text() == "Turnbull"
    (steps,) = (line for line in panel.axes[0].lines if line.get_drawstyle() != "default")
    for s in (1, 3, 5):
        truth = ((data["cause"] == "relapse") & (data["exact"] <= s)).mean()
        assert np.interp(s, *steps.get_data()) == pytest.approx(truth, abs=0.035)


def at_visits(time, rng):
    first = rng.uniform(0, 2, len(time))
    left = np.minimum(first + 2 * np.floor((time - first) / 2), first + 8)
    ends = {"left": np.maximum(left, 0), "right": np.where(time < first + 8, left + 2, np.nan)}
    return sm2ts.add_intervals(pd.DataFrame(ends), "left", "right")


def stiff_fit(data, **options):
    model = sm2ts.TwoTimeScalePoissonGAM.from_formula(
        "time ~ 1", data, "event", after="after", surface="s", n_splines=4, bin_width=0.5
    )
    return model.fit(**options)


def test_the_check_has_its_level_and_sees_a_wrong_model():
    rng = np.random.default_rng(1)
    residuals = []
    for _ in range(25):
        check = stiff_fit(at_visits(rng.exponential(5, 600), rng), rho=1e8).check_fit()
        residuals.append(check["residual"][:16])
    # Taken as Poisson counts, they would have an SD of about 0.4.
    assert 0.75 < np.std(residuals) < 1.15
    burst = np.where(rng.random(1000) < 0.4, rng.normal(4, 0.3, 1000), rng.exponential(8, 1000))
    with pytest.warns(sm2ts.MisfitWarning):
        wrong = stiff_fit(at_visits(burst, rng))
    assert wrong.check_fit(cumulative=True)["residual"].abs().max() > 4

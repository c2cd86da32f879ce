import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sm2ts
from sm2ts.inference import bootstrap
from sm2ts.poisson import estimate
from tests import cohorts
from tests.models.test_hazard import both, death

SMALL = {"bin_width": (5, 3), "n_splines": 5}


def test_errors_agree_with_the_delta_method(mgus2):
    results = both(mgus2, "years ~ sex", **SMALL).fit(rho=1e4)
    resampled, at = results.bootstrap(150), {"u": 70, "s": 8, "covariates": {"sex": "F"}}
    for name in ("hazard", "cumulative_incidence", "restricted_mean"):
        ours, delta = getattr(resampled, name)(**at), getattr(results, name)(**at)
        assert_allclose(ours["estimate"], delta["estimate"])
        assert_allclose(ours["se"], delta["se"], rtol=0.2)
    assert_allclose(resampled.hazard_ratios()["se"], results.hazard_ratios()["se"], rtol=0.2)


@pytest.mark.parametrize("ungroup", ["joint", "two-step"])
def test_workers_change_nothing(mgus2, ungroup, capsys):
    results = both(mgus2, open_u=(85, 100), ungroup=ungroup, **SMALL).fit()
    serial, parallel = (
        results.bootstrap(4, rng=1, progress=True),
        results.bootstrap(4, rng=1, n_jobs=2),
    )
    assert "Bootstrap" in capsys.readouterr().err
    assert serial.replicates.equals(parallel.replicates)
    assert not serial.replicates.equals(results.bootstrap(4, rng=2).replicates)


def test_starting_from_the_fit_gives_the_replicates_of_a_whole_search(monkeypatch):
    """This fit is straight along an axis, and many of its resamples are not."""
    results = sm2ts.CompetingRisks.from_formula(
        "time ~ 1", cohorts.load("lung"), "cause", "u"
    ).fit()
    downhill = results.bootstrap(8, rng=0).replicates
    monkeypatch.setattr(bootstrap._Origin, "starts_for", lambda *_: None)
    monkeypatch.setattr(estimate, "COARSE", estimate.FINE)
    searched = results.bootstrap(8, rng=0).replicates
    distances = ((downhill - searched).abs() / searched.std()).mean(axis=1)
    assert distances.quantile(0.75) < 0.05


def test_a_stratum_that_loses_its_events_gets_no_hazard(mgus2):
    """One of its 35 people dies, so that some resamples have no death."""
    mgus2["group"] = "rest"
    dead = mgus2["cause"] == "death"
    mgus2.loc[[mgus2.index[dead][0], *mgus2.index[~dead][:34]], "group"] = "few"
    results = death(mgus2, strata="group", penalty_order=1).fit()
    levels = results.bootstrap(8, rng=0).replicates.filter(like="few").max(axis=1)
    assert levels.min() < -100 < -10 < levels.max()


def test_a_level_that_loses_its_events_gets_no_hazard(mgus2):
    dead = mgus2["cause"] == "death"
    mgus2["few"] = mgus2.index.isin([mgus2.index[dead][0], *mgus2.index[~dead][:34]]) * 1
    effects = death(mgus2, "years ~ few").fit().bootstrap(8, rng=0).replicates["few"]
    assert effects.min() < -15 < -5 < effects.max()


def test_people_are_resampled_not_rows(mgus2):
    halves = pd.concat(
        [
            mgus2.assign(years=mgus2["years"] / 2, cause="censored", entry=0),
            mgus2.assign(entry=mgus2["years"] / 2),
        ]
    )
    whole = death(mgus2, "years ~ hgb").fit(rho=1).bootstrap(3)
    for at_fit, later in (("id", None), (None, "id")):
        results = death(halves, "years ~ hgb", entry="entry", id=at_fit).fit(rho=1)
        assert_allclose(results.bootstrap(3, id=later).replicates, whole.replicates, atol=1e-6)


def test_a_whole_weight_stands_for_that_many_people(mgus2):
    results = death(mgus2, "years ~ sex", weights=np.full(len(mgus2), 9)).fit(rho=1)
    assert results.bootstrap(80).bse.iloc[0] == pytest.approx(results.bse.iloc[0], rel=0.25)


def test_failures_are_counted(mgus2):
    mgus2.loc[[5, 300], "cause"] = "rare"
    results = both(mgus2, penalty_order=1, **SMALL).fit(rho=10)
    with pytest.warns(ConvergenceWarning, match="of 40 bootstrap replicates failed.*'rare'"):
        resampled = results.bootstrap(40)
    assert 0 < resampled.n_failed == 40 - len(resampled.replicates)


def test_a_table_has_no_people(plain_fit):
    with pytest.raises(ValueError, match="from_formula"):
        sm2ts.CompetingRisks.from_table(plain_fit.model.table).fit().bootstrap(5)

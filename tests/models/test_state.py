"""A fit leans on nothing that the user, or another thread, can change; and says if it failed."""

import copy
import io
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import optimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sm2ts
from sm2ts.terms.base import Term


def model(data, covariates="1", **keywords):
    options = {"bin_width": (5, 3), "n_splines": 5} | keywords
    gam = sm2ts.TwoTimeScalePoissonGAM
    return gam.from_formula(f"years ~ {covariates}", data, "died", "age", **options)


def saved(results):
    file = io.BytesIO()
    results.save(file)
    return file.getvalue()


def test_a_search_that_fails_is_not_converged(mgus2, monkeypatch):
    failure = optimize.OptimizeResult(success=False)
    monkeypatch.setattr(optimize, "minimize", lambda *args, **keywords: failure)
    with pytest.warns(ConvergenceWarning):
        assert not model(mgus2).fit().converged


def test_a_search_whose_rounds_run_out_is_not_converged(mgus2, monkeypatch):
    """The strata's smoothing and the term's are searched in turn, until the term's stays."""
    in_turns = model(mgus2, "smooth(hgb)", strata="sex")
    assert in_turns.fit().converged
    monkeypatch.setattr("sm2ts.solver.smoothing._NO_GAIN", -1.0)
    monkeypatch.setattr("sm2ts.solver.smoothing.MOST_ROUNDS", 2)
    with pytest.warns(ConvergenceWarning):
        assert not in_turns.fit().converged


def test_a_deep_copy_keeps_a_local_function(mgus2):
    def square(x):
        return x**2

    gam = sm2ts.TwoTimeScalePoissonGAM
    results = gam.from_formula("years ~ square(hgb)", mgus2, "died", "age", n_splines=5).fit(rho=1)
    at = {"u": 70, "s": 1, "covariates": {"hgb": [10, 12]}}
    assert_frame_equal(copy.deepcopy(results).hazard(**at), results.hazard(**at))


def test_a_users_term_cannot_take_the_place_of_ours(mgus2):
    results = model(mgus2, "smooth(hgb)").fit()
    file = saved(results)

    class Smooth(Term):
        def columns(self, *args):
            raise AssertionError

    loaded = sm2ts.load(io.BytesIO(file))
    assert_frame_equal(loaded.effect("smooth(hgb)"), results.effect("smooth(hgb)"))


def test_one_loaded_result_serves_four_threads(sex_fit):
    file = saved(sex_fit)
    expected = sex_fit.check_fit()
    for _ in range(5):
        loaded = sm2ts.load(io.BytesIO(file))
        with ThreadPoolExecutor(4) as pool:
            checks = [pool.submit(loaded.check_fit) for _ in range(4)]
        for check in checks:
            assert_frame_equal(check.result(), expected)


def test_fits_in_threads_leave_the_warning_filters_alone(mgus2):
    expected = model(mgus2, "sex").fit().params
    filters = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        fits = list(pool.map(lambda _: model(mgus2, "sex").fit(), range(12)))
    assert warnings.filters == filters
    for results in fits:
        np.testing.assert_allclose(results.params, expected, atol=1e-9)

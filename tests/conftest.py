import gc

import matplotlib
import pytest
from hypothesis import settings

import sm2ts

matplotlib.use("Agg")
# The fits that are shared stay alive, and a frequent search among them for garbage is slow.
gc.set_threshold(50_000, 20, 100)
settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def mgus2():
    return sm2ts.datasets.load_mgus2()


@pytest.fixture(scope="session")
def plain_fit():
    data = sm2ts.datasets.load_mgus2()
    return sm2ts.CompetingRisks.from_formula("years ~ 1", data, "cause", "age").fit()


@pytest.fixture(scope="session")
def sex_fit():
    data = sm2ts.datasets.load_mgus2()
    return sm2ts.CompetingRisks.from_formula("years ~ sex + hgb", data, "cause", "age").fit()


@pytest.fixture(scope="session")
def registry():
    return sm2ts.datasets.simulate_registry(20_000, 3, treatment=True)


@pytest.fixture(scope="session")
def stratified_fit(registry):
    options = {"strata": "chemo", "open_u": (90, 100), "n_splines": (9, 8)}
    return sm2ts.CompetingRisks.from_formula("years ~ 1", registry, "cause", "age", **options).fit()

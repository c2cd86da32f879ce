import gc

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import sm2ts
from sm2ts.cli import output

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """The workers already fill the cores, so BLAS threads would only wait for each other."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session", autouse=True)
def lasting_imports():
    """The collector need not search the imports and the collected tests again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture
def unrendered(monkeypatch):
    """Rendering takes most of a run, and one test of each command does it."""
    monkeypatch.setattr(output, "png", lambda figure: plt.close(figure) or b"")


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

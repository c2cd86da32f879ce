import pytest

import sm2ts
from benchmarks import illness
from tests.states.examples import CHAIN, ROTTERDAM, chain


@pytest.fixture(scope="session")
def women():
    return sm2ts.datasets.load_rotterdam()


@pytest.fixture(scope="session")
def rotterdam_fit(women):
    return sm2ts.MultiState.from_formula("~ chemo", women, "age", ROTTERDAM, time_unit="days").fit()


@pytest.fixture(scope="session")
def cohort():
    return illness.histories(1200, 0)


@pytest.fixture(scope="session")
def chain_fit():
    model = sm2ts.MultiState.from_formula(
        "~ x", chain(2500), "age", CHAIN, ["cancer", "other"], n_splines=(6, 7)
    )
    return model.fit()

"""The models that every invariant runs on. A new model joins by an entry in `CASES`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import pandas as pd

import sm2ts

LIFE = sm2ts.LifeTable(sm2ts.datasets.load_life_table_us(), by="sex")
#: Small, to be quick. The bins and the knots of s are left to the data, and so are tested too.
SMALL = {"bin_width": (5, None), "n_splines": (4, 6)}
TIMES = [1, 4]


def people(n=360, seed=0):
    """One row a person. Times are in whole months, which cuts between spells must not hide."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "person": np.arange(n),
            "family": np.arange(n) // 3,
            "age": rng.integers(50, 90, n),
            "year": rng.uniform(1990, 2000, n),
            "sex": rng.choice(["F", "M"], n),
            "x": rng.normal(size=n),
            "z": rng.uniform(0, 2, n),
            "site": rng.integers(12, size=n),
            "shift": rng.normal(0, 0.2, n),
            "w": rng.integers(0, 4, n),
        }
    )
    risk = np.exp(0.4 * data["x"] + data["shift"] + rng.normal(0, 0.5, 12)[data["site"]])
    first = rng.weibull(0.8, n) / (0.12 * risk)
    second = rng.exponential(1 / (0.08 * np.exp(0.03 * (data["age"] - 70))))
    time = np.minimum(np.minimum(first, second), rng.uniform(5, 9, n))
    cause = np.select([time == first, time == second], ["a", "b"], "censored")
    time = np.ceil(12 * time) / 12
    after_a = np.ceil(12 * np.random.default_rng(seed + 1).exponential(2 / risk)) / 12
    return data.assign(
        a_time=time,
        a=cause == "a",
        b_time=time + (cause == "a") * np.minimum(after_a, 3),
        b=(cause == "b") | ((cause == "a") & (after_a < 3)),
        time=time,
        cause=cause,
        died=cause != "censored",
        start=np.where(rng.random(n) < 0.2, np.floor(6 * time) / 12, 0.0),
        seen=np.where(cause == "a", np.maximum(time - 0.5, np.floor(6 * time) / 12), np.nan),
        band=[f"{low}-{low + 9}" for low in data["age"] // 10 * 10],
        oldest=data["age"].astype(str).where(data["age"] < 80, "80+"),
        region=data["site"] % 3,
        start_year=data["year"],
        age_in_months=12 * data["age"],
        onset=(np.floor(24 * data["z"]) / 12).where(data["site"] % 2 == 0),
    )


def in_spells(data, seed=0):
    """Most people's follow-up cut in two, early enough to leave the event its last spell."""
    rng = np.random.default_rng(seed)
    room = data["seen"].fillna(data["time"]) - data["start"]
    cut = data["start"] + room * rng.uniform(0.1, 0.6, len(data))
    is_cut = (room > 0.25) & (rng.random(len(data)) < 0.7)
    first = data.assign(time=cut, cause="censored", died=False, seen=np.nan)
    first = first.assign(a_time=cut, a=False, b_time=cut, b=False)[is_cut]
    return pd.concat([data.assign(start=data["start"].mask(is_cut, cut)), first])


def in_stays(data):
    """Start-stop rows of the states a and b, each with only the event at its own end."""
    ill = data["a"] & (data["a_time"] < data["b_time"])
    event = np.select([data["a"], data["b"]], ["a", "b"], "none")
    first = data.assign(stop=data["a_time"], event=event)
    later = data.assign(
        start=data["a_time"], stop=data["b_time"], event=data["b"].map({True: "b", False: "none"})
    )
    return pd.concat([later[ill], first]).drop(columns=["a", "a_time", "b", "b_time"])


@dataclass(frozen=True)
class Case:
    """`make` takes the data and keywords, and gives a model. `columns` are its arguments."""

    make: Callable
    columns: dict
    #: The curve that is compared, and any keywords that it needs.
    curve: str = "cumulative_incidence"
    curve_options: dict = field(default_factory=dict)
    #: The terms whose effects are compared.
    effects: tuple = ()
    #: Whether the model holds records, and so has `id`, robust errors and a bootstrap.
    has_records: bool = True
    can_be_robust: bool = True

    def fit(self, data, fit_options=(), **keywords):
        return self.make(data, **self.columns | keywords).fit(**dict(fit_options))


def _competing(formula, **options):
    def make(data, **keywords):
        return sm2ts.CompetingRisks.from_formula(formula, data, **SMALL | options | keywords)

    return make


def _one_cause(formula, **options):
    def make(data, **keywords):
        model = sm2ts.TwoTimeScalePoissonGAM
        return model.from_formula(formula, data, cause="a", **SMALL, **options, **keywords)

    return make


def _excess(data, **keywords):
    return sm2ts.ExcessHazard.from_formula("time ~ x", data, life_table=LIFE, **SMALL, **keywords)


def _relative(formula, **options):
    def make(data, **keywords):
        model = sm2ts.RelativeMortality
        return model.from_formula(formula, data, life_table=LIFE, **SMALL, **options, **keywords)

    return make


def _states(data, states=None, **keywords):
    states = states or {"a": ("a_time", "a"), "b": ("b_time", "b")}
    return sm2ts.MultiState.from_formula("~ x", data, states=states, **SMALL, **keywords)


def _of_table(data, **keywords):
    table = sm2ts.tabulate(data, "time", bin_width=SMALL["bin_width"], **keywords)
    return sm2ts.CompetingRisks.from_table(table, n_splines=SMALL["n_splines"])


COLUMNS = {"status": "cause", "u": "age", "entry": "start"}
NET = {"competing": []}
CASES = {
    "competing": Case(
        _competing("time ~ bs(z, df=4) + center(x)"), COLUMNS | {"strata": "sex", "offset": "shift"}
    ),
    "terms": Case(
        _one_cause("time ~ smooth(x, 5) + varying(z, 's', 4)"),
        COLUMNS,
        "survival",
        NET,
        ("smooth(x)", "varying(z)"),
    ),
    "frailty": Case(
        _one_cause("time ~ x + frailty(site)"), COLUMNS, "survival", NET, ("frailty(site)",)
    ),
    "excess": Case(_excess, COLUMNS | {"status": "died", "year": "year"}),
    "overlaps": Case(
        _one_cause("time ~ smooth(x, 5) + varying(x, 's', 4)"),
        COLUMNS,
        "survival",
        NET,
        ("smooth(x)", "varying(x)"),
    ),
    "overlaps by level and scale": Case(
        _one_cause(
            "time ~ sex + smooth(x, 5) + smooth(x, 5, sex)"
            " + z + varying(z, 's', 4) + varying(z, 'u', 4)"
        ),
        COLUMNS,
        "survival",
        NET,
    ),
    # With second differences the excess vanishes at some ages. The errors of such a fit are
    # right to only five digits, which is fewer than these tests compare.
    "excess in groups": Case(
        partial(_excess, penalty_order=1),
        COLUMNS | {"status": "died", "year": "year", "u": "oldest"},
    ),
    "period": Case(
        _competing("time ~ x", period=(1993, 2003), surface="additive"), COLUMNS | {"year": "year"}
    ),
    "marginal hazard": Case(
        _one_cause("time ~ frailty(site)", u_unit="months"),
        COLUMNS | {"u": "age_in_months"},
        "hazard",
        NET | {"marginal": True},
    ),
    "intervals": Case(_competing("time ~ sex", surface="additive"), COLUMNS | {"after": "seen"}),
    "age groups": Case(_competing("time ~ sex", surface="additive"), COLUMNS | {"u": "band"}),
    "two steps": Case(
        _competing("time ~ 1", open_u=(80, 90), ungroup="two-step"), COLUMNS, can_be_robust=False
    ),
    "states": Case(_states, {"u": "age", "entry": "start", "offset": "shift"}, "state_probability"),
    "shrunken": Case(_competing("time ~ x", shrink=True), COLUMNS | {"strata": "region"}),
    "shrunken excess in groups": Case(
        partial(_excess, shrink=True, penalty_order=1),
        COLUMNS | {"status": "died", "year": "year", "u": "oldest", "strata": "region"},
    ),
    "clocks": Case(
        _one_cause(
            "time ~ start_year + clock(start_year, 5) + since(onset, 5)", period=(1992, 2005)
        ),
        COLUMNS | {"year": "year", "strata": "sex"},
        "survival",
        NET,
        ("clock(start_year)", "since(onset)"),
    ),
    "a clock in age groups": Case(
        _competing("time ~ clock(year, 5)", surface="additive"), COLUMNS | {"u": "oldest"}
    ),
    "relative": Case(
        _relative("time ~ 1", period=(1992, 2005), u_unit="months"),
        COLUMNS | {"status": "died", "year": "year", "u": "age_in_months", "strata": "region"},
        "smr",
    ),
    "relative with terms": Case(
        _relative("time ~ since(onset, 5) + varying(x, 's', 4)"),
        COLUMNS | {"status": "died", "year": "year"},
        "life_expectancy_lost",
        effects=("since(onset)",),
    ),
    "table": Case(_of_table, COLUMNS, has_records=False, can_be_robust=False),
}


def answers(case, results, data, resample=True, grouped=None):
    """What a user would ask of a fit, by name. `data` are the fitted rows, in their form.

    `grouped` are the same rows for a table by groups, if that needs another form.
    """
    grouped = data if grouped is None else grouped
    curve = getattr(results, case.curve)
    options = {"s": TIMES, **case.curve_options}
    one_person = {"u": 70, "covariates": results.reference, **options}
    found = {
        "params": results.params,
        "errors": results.bse,
        "aic": results.aic,
        "curve": curve(**one_person),
        "band": curve(**one_person, simultaneous=True, n_draws=200),
        "check": results.check_fit(),
        "check along t": results.check_fit("t"),
    }
    if case.has_records:
        found["average"] = curve(data, average=True, **options)
        found["sampled"] = curve(data, average=True, population="sampled", **options)
        found["by"] = curve(grouped, by=grouped["site"] % 2, **options)
        found["proportionality"] = results.test_proportionality()
    for term in case.effects:
        found[term] = results.effect(term)
    if case.has_records and resample:
        found["bootstrap"] = results.bootstrap(2).replicates
    return {name: _numbers(value) for name, value in found.items()}


def _numbers(value):
    if isinstance(value, pd.DataFrame):
        value = value.select_dtypes(["number", "bool"])
    return np.array(value, dtype=float)


def assert_same(found, expected):
    """Each answer agrees to two millionths of its largest value."""
    for name, values in found.items():
        scale = np.abs(expected[name]).max(initial=0)
        np.testing.assert_allclose(values, expected[name], rtol=0, atol=2e-6 * scale, err_msg=name)


@cache
def reference(name, weight_type):
    """The results and the answers of a case, for `people` with the weights `w` of that type."""
    case = CASES[name]
    data = people()
    results = case.fit(data, fit_options(case, weight_type), weights="w", weight_type=weight_type)
    return results, answers(case, results, data)


def fit_options(case, weight_type):
    """Sampling weights ask for a robust covariance, which two steps cannot give."""
    if weight_type == "sampling" and not case.can_be_robust:
        return {"cov_type": "corrected"}
    return {}

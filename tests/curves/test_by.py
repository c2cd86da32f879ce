"""Tables by group, against a loop over the groups."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from tests.invariants.cases import CASES, LIFE, in_spells, in_stays, people

NUMBERS = ["estimate", "se", "lower", "upper"]
NET = {"status": "died", "u": "age", "life_table": LIFE, "year": "year"}
STANDARD = {"20-64": 0.4, "65+": 0.6}


@pytest.fixture(scope="module")
def patients():
    data = sm2ts.datasets.load_mgus2()
    return data.assign(era=np.where(data["year"] < 1985, "early", "late"))


@pytest.fixture(scope="module")
def excess(patients):
    return sm2ts.ExcessHazard.from_formula("years_to_death ~ sex + era", patients, **NET).fit()


def loop(ask, data, by):
    return pd.concat([ask(part) for _, part in data.groupby(by)], ignore_index=True)


@pytest.mark.parametrize(
    "name, options",
    [
        ("net_survival", {"standard": "icss1"}),
        ("net_survival", {"population": "sampled", "given": 1}),
        ("cumulative_incidence", {"method": "simulation", "n_draws": 20}),
        ("hazard", {"simultaneous": True, "n_draws": 50}),
        ("life_expectancy_lost", {"u": [60, 70], "covariates": {"year": [1980, 1990]}}),
    ],
)
def test_a_table_equals_the_loop(excess, patients, name, options):
    curve = getattr(excess, name)
    data = patients[::3] if "method" in options else patients
    table = curve(data, s=[2, 5], by=["era", "sex"], **options)
    expected = loop(lambda x: curve(x, s=[2, 5], average=True, **options), data, ["era", "sex"])
    assert list(table.columns[:2]) == ["era", "sex"]
    assert_frame_equal(table[expected.columns], expected, rtol=1e-9)


def test_contrasts_and_quantiles_by_group(sex_fit, mgus2):
    data = mgus2.dropna(subset="hgb").assign(old=lambda x: x["age"] > 70)
    questions = [
        lambda x, **how: sex_fit.quantile([0.2, 0.5], x, **how),
        lambda x, **how: sex_fit.contrast({"hgb": 10}, {"hgb": 14}, "survival", x, s=5, **how),
    ]
    for ask in questions:
        expected = loop(lambda part, ask=ask: ask(part, average=True), data, "old")
        assert_allclose(ask(data, by="old")[NUMBERS], expected[NUMBERS], rtol=1e-4)


def test_the_people_and_events_of_each_group(sex_fit, mgus2):
    fitted = mgus2.dropna(subset="hgb")
    counts = pd.crosstab(fitted["sex"], fitted["cause"])
    table = sex_fit.cumulative_incidence(mgus2, s=[1, 5], by="sex")
    assert list(table["people"]) == list(counts.sum(axis=1).repeat(4))
    assert list(table["events"]) == list(counts[["death", "progression"]].stack().repeat(2))
    overall = sex_fit.survival(s=5, by="sex")
    assert list(overall["events"]) == list(counts["death"] + counts["progression"])
    others = sex_fit.survival(fitted.drop(columns="cause"), s=5, by="sex")
    assert others["events"].isna().all()
    assert_frame_equal(others[NUMBERS], overall[NUMBERS])


@pytest.mark.parametrize("weight_type", ["frequency", "sampling"])
def test_a_person_counts_once_and_only_frequencies_count(weight_type):
    data = people().query("w > 0")
    weight = data["w"] if weight_type == "frequency" else data["w"] * 0 + 1
    options = {"weights": "w", "weight_type": weight_type, "id": "person"}
    spells = in_spells(data)
    table = CASES["excess"].fit(spells, **options).net_survival(spells, s=2, by="sex")
    assert list(table["people"]) == list(weight.groupby(data["sex"]).sum())
    assert list(table["events"]) == list((weight * data["died"]).groupby(data["sex"]).sum())

    stays = in_stays(data)
    states = dict.fromkeys("ab", ("stop", "event"))
    results = CASES["states"].fit(stays, states=states, **options)
    table = results.state_probability(stays, s=2, by="sex").set_index(["state", "sex"])
    for state in "ab":
        expected = (weight * data[state]).groupby(data["sex"]).sum()
        assert list(table.loc[state, "events"]) == list(expected)


def test_only_the_events_of_a_period_count():
    data = people()
    table = CASES["period"].fit(data).survival(data, s=2, by="sex")
    is_within = (data["year"] + data["time"]).between(1993, 2004)
    assert list(table["events"]) == list((data["died"] & is_within).groupby(data["sex"]).sum())


def test_a_group_that_changes_is_that_of_the_first_spell():
    spells = in_spells(people())
    results = CASES["excess"].fit(spells, id="person")
    spells["later"] = spells["start"] > spells.groupby("person")["start"].transform("min")
    with pytest.warns(ValueWarning, match="'later' changes between the spells"):
        table = results.net_survival(spells, s=2, by="later")
    assert table[["later", "people", "events"]].to_numpy().tolist() == [
        [False, 360, spells["died"].sum()]
    ]


def with_small_cells(patients):
    """The cell "old" lacks the young, "few" has 3 of them, and "child" is below the ages."""
    young = np.flatnonzero(patients["age"] < 65)
    old = np.flatnonzero(patients["age"] >= 65)
    cell = np.full(len(patients), "large", object)
    cell[old[:30]] = "old"
    cell[[*young[:3], *old[30:60]]] = "few"
    cell[[*young[10:25], *old[60:80]]] = None
    cell[patients["age"] < 25] = "child"
    return patients.assign(cell=cell)


@pytest.mark.parametrize("source", ["model", "pool", "pohar_perme"])
def test_cells_that_cannot_be_estimated_or_are_too_small(excess, patients, source):
    data = with_small_cells(patients)
    options = {"s": [1, 2], "by": "cell", "standard": {"25-64": 0.4, "65+": 0.6}}
    results = excess
    if source == "pool":
        with pytest.warns(ValueWarning, match="the same"):
            results = sm2ts.pool([excess, excess])
    with pytest.warns(ValueWarning) as caught:
        if source == "pohar_perme":
            table = sm2ts.pohar_perme(data, "years_to_death", **NET, **options)
        else:
            table = results.net_survival(data, **options)
    (warning,) = caught
    assert "2 groups" in str(warning.message)
    assert "cell=old: Nobody is in the standard's group '25-64'" in str(warning.message)
    assert "no group for 2 rows" in table.attrs["not_estimated"]["cell=child"]
    first = table[table["s"] == 1]
    assert list(first["cell"].fillna("missing")) == ["child", "few", "large", "old", "missing"]
    assert list(first["estimate"].notna()) == [False, True, True, False, True]
    assert list(first["supported"]) == [False, False, True, False, True]
    assert first["people"].sum() == len(data)
    assert first["events"].sum() == data["died"].sum()


def test_pohar_perme_says_which_groups_end_early(patients):
    with pytest.warns(ValueWarning, match="era=late: Nobody is followed for so long") as caught:
        table = sm2ts.pohar_perme(patients, "years_to_death", **NET, s=[5, 30], by="era")
    assert len(caught) == 1
    assert list(table["estimate"].isna()) == [False, False, False, True]


@settings(max_examples=5)
@given(st.integers(0, 1000), st.sampled_from([None, STANDARD]))
def test_pohar_perme_by_group_equals_the_loop(seed, standard):
    data = people(seed=seed).assign(part=lambda x: x["site"] % 2)
    data = data.sample(frac=1, random_state=seed).set_axis(np.arange(len(data)) // 2)
    options = {"s": [1, 2], "entry": "start", "weights": "w", "standard": standard, **NET}
    table = sm2ts.pohar_perme(data, "time", by=["part", "sex"], **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ValueWarning)  # of a small part's few deaths
        expected = loop(lambda x: sm2ts.pohar_perme(x, "time", **options), data, ["part", "sex"])
    assert_allclose(table[NUMBERS], expected[NUMBERS], rtol=1e-12)
    assert list(table["people"]) == list(data.groupby(["part", "sex"])["w"].sum().repeat(2))


def test_groups_by_value_and_with_reserved_names(plain_fit, mgus2):
    bands = pd.cut(mgus2["age"], [0, 60, 80, 100])
    table = plain_fit.survival(mgus2, s=5, by=bands)
    assert list(table["age"]) == list(bands.cat.categories)
    assert table["estimate"].is_monotonic_decreasing
    by_cause = plain_fit.cumulative_incidence(mgus2, s=5, by="cause").set_index(["cause_", "cause"])
    assert list(by_cause.loc["death", "events"]) == [860, 0]


def test_a_row_that_the_model_cannot_take_fails_only_its_group(sex_fit, mgus2):
    data = mgus2.dropna(subset="hgb").assign(part=lambda x: x["id"] % 2)
    spoilt = data.assign(sex=data["sex"].astype(str).mask(data["id"] == 1, "unknown"))
    with pytest.warns(ValueWarning, match="part=1: .*'unknown'"):
        table = sex_fit.survival(spoilt, s=5, by="part")
    expected = sex_fit.survival(data, s=5, by="part")["estimate"]
    assert_allclose(table["estimate"], [expected[0], np.nan])


def test_groups_of_rows_that_cannot_be_told_apart(mgus2):
    ages = mgus2["age"].to_numpy()
    results = sm2ts.CompetingRisks.from_formula("years ~ 1", mgus2, "cause", ages).fit()
    shuffled = mgus2.sample(frac=1, random_state=0)
    assert_frame_equal(results.survival(shuffled, s=5, by="sex"), results.survival(s=5, by="sex"))
    each = results.survival(shuffled, s=5)
    assert list(each["u"]) == list(shuffled["age"] + 0.5)
    with pytest.raises(ValueError, match="by='sex' parts rows that the model cannot tell apart"):
        results.survival(shuffled.reset_index(drop=True), s=5, by="sex")


def test_a_table_after_removing_the_data(excess, patients):
    file = io.BytesIO()
    excess.save(file, remove_data=True)
    loaded = sm2ts.load(io.BytesIO(file.getvalue()))
    assert_frame_equal(loaded.survival(patients, s=5, by="era"), excess.survival(s=5, by="era"))
    with pytest.raises(ValueError, match="by= without data needs the data"):
        loaded.survival(s=5, by="era")


@pytest.mark.parametrize(
    "options, message",
    [
        ({"by": "eras"}, "by: there is no column 'eras'. Did you mean 'era'"),
        ({"by": []}, "by takes a column"),
        ({"by": "id"}, "identifier"),
        ({"by": "sex", "covariates": {"sex": ["F", "M"]}}, "both by= and covariates="),
        ({"by": "sex", "s": 500}, "outside the splines"),
    ],
)
def test_a_fault_of_the_request_is_an_error(excess, patients, options, message):
    with pytest.raises(ValueError, match=message):
        excess.net_survival(patients, **{"s": 5} | options)

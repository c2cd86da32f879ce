"""What a life table's values, ages and years mean, and whether it suits a cohort."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts

US = sm2ts.datasets.load_life_table_us().astype({"sex": str})
LIFE = sm2ts.LifeTable(US, by="sex")
MEN = US[US["sex"] == "male"]


def net(data, life, s=10, **options):
    frame = sm2ts.pohar_perme(data, "years_to_death", "died", "age", life, "year", s, **options)
    return frame["estimate"].iloc[-1]


def abridged(closing_age):
    """The US table of 1990 as probabilities over five years of age."""
    rows = US[US["year"] == 1990]
    low = np.minimum(rows["age"] // 5 * 5, closing_age)
    table = rows.groupby(["sex", low])["rate"].sum().reset_index()
    is_last = table["age"] == closing_age
    labels = [f"{age}+" if age == closing_age else f"{age}-{age + 4}" for age in table["age"]]
    table = table.assign(q=np.where(is_last, 1, -np.expm1(-table["rate"])), age=labels)
    return sm2ts.LifeTable(table, year=None, probability="q", by="sex")


def test_daily_rates_are_refused_until_their_unit_is_named(mgus2):
    daily = US.assign(rate=US["rate"] / 365.25)
    with pytest.raises(ValueError, match="per day.*per='day'"):
        sm2ts.LifeTable(daily, by="sex")
    life = sm2ts.LifeTable(daily, by="sex", per="day")
    assert net(mgus2, life) == pytest.approx(0.713, abs=5e-4)
    assert_allclose(sm2ts.LifeTable(daily, by="sex", per="year").rates * 365.25, LIFE.rates)


@pytest.mark.parametrize(
    ("factor", "per"), [(7 / 365.25, "week"), (100, 100), (1000, 1000), (1e5, 100_000)]
)
@pytest.mark.parametrize("ages", ["age < 90", "age >= 40", "age < 20"])
def test_no_other_unit_passes_for_a_person_year(factor, per, ages):
    rows = US.query(ages)
    expected = sm2ts.LifeTable(rows, by="sex").rates
    scaled = rows.assign(rate=rows["rate"] * factor)
    with pytest.raises((ValueError, ValueWarning), match="per="):
        sm2ts.LifeTable(scaled, by="sex")
    assert_allclose(sm2ts.LifeTable(scaled, by="sex", per=per).rates, expected)


def test_monthly_rates_are_questioned():
    with pytest.warns(ValueWarning, match="per='month'"):
        sm2ts.LifeTable(US.assign(rate=US["rate"] / 12), by="sex")


@pytest.mark.parametrize("rate", [0, 1e-6, 0.02, 0.4])
def test_a_constant_rate_may_be_anything(rate):
    life = sm2ts.LifeTable({"age": range(110), "rate": rate}, year=None)
    assert (life.rates == rate).all()


def test_rates_go_on_rising_where_a_table_closes(mgus2):
    whole = sm2ts.LifeTable(US[US["year"] == 1990], year=None, by="sex")
    life = abridged(85)
    assert_allclose(life.rates[:, 85:100], whole.rates[:, 85:100], rtol=0.2)
    with pytest.warns(ValueWarning, match="from 85 on, so they are extrapolated.* 43% of the"):
        assert net(mgus2, life) == pytest.approx(net(mgus2, whole), abs=0.03)
    young = mgus2[mgus2["age"] + mgus2["years_to_death"] < 86]
    assert net(young, life) == pytest.approx(net(young, whole), abs=0.003)


def with_open_group(rates, start):
    """The rate of the last group is 1 over its life expectancy, summed in small steps."""
    fine = np.repeat(np.append(rates[start:], [rates[-1]] * 30), 1000)
    expectancy = np.exp(-(np.cumsum(fine) - fine / 2) / 1000).sum() / 1000
    ages = [*map(str, range(start)), f"{start}+"]
    return sm2ts.LifeTable({"age": ages, "rate": [*rates[:start], 1 / expectancy]}, year=None)


def expectancy_at(start, rates):
    alive = np.exp(-np.cumsum([0, *rates[start:]]))
    return (-np.diff(alive) / rates[start:]).sum() + alive[-1] / rates[-1]


@pytest.mark.parametrize("start", [65, 75, 85, 95])
@pytest.mark.parametrize("year", [0, 35, 74])
@pytest.mark.parametrize("sex", [0, 1])
def test_the_rate_of_an_open_group_is_spread_over_its_ages(start, year, sex):
    whole = LIFE.rates[sex, :, year]
    life = with_open_group(whole, start)
    rates = life.rates[0, :, 0]
    assert life.extrapolated_from == start
    assert_array_equal(rates[:start], whole[:start])
    assert expectancy_at(start, rates) == pytest.approx(expectancy_at(start, whole), rel=1e-5)
    deaths = -np.diff(np.exp(-np.cumsum(whole[start - 1 :])))
    error = np.average(np.abs(rates[start:110] / whole[start:] - 1), weights=deaths)
    assert error < {65: 0.15, 75: 0.06}.get(start, 0.05)


def test_net_survival_of_the_oldest_with_an_open_group():
    rates = 3e-5 * np.exp(0.097 * (np.arange(111) + 0.5))
    rng = np.random.default_rng(3)
    age = rng.uniform(78, 92, 6000)
    other = np.log1p(0.097 * rng.exponential(size=6000) / (3e-5 * np.exp(0.097 * age))) / 0.097
    time = np.minimum(np.minimum(other, rng.exponential(10, 6000)), 6)
    data = {"age": age, "time": time, "dead": time < 6}

    def at_90(life):
        results = sm2ts.ExcessHazard.from_formula("time ~ 1", data, "dead", "age", life).fit()
        return results.net_survival(u=90, s=5)["estimate"].item()

    with pytest.warns(ValueWarning, match="extrapolated"):
        found = at_90(pickle.loads(pickle.dumps(with_open_group(rates, 85))))
    whole = sm2ts.LifeTable({"age": range(111), "rate": rates}, year=None)
    assert found == pytest.approx(at_90(whole), abs=0.01)


def test_open_groups_that_are_not_spread(mgus2):
    constant = sm2ts.LifeTable({"age": ["0-79", "80+"], "rate": [0.02, 0.02]}, year=None)
    assert constant.extrapolated_from is None
    assert (constant.rates == 0.02).all()
    with pytest.warns(ValueWarning, match="ends at age 40"):
        net(mgus2, with_open_group(LIFE.rates[0, :, 50], 40))


def test_the_names_of_earlier_releases():
    men = LIFE.groups([pd.Series(["M", "F"], name="sex")], 2)
    assert men.tolist() == [1, 0]
    expected = MEN.query("age == 70 and year == 1990")["rate"].item()
    assert LIFE.rate(group=men, age=np.array([70.5]), year=np.array([1990.5]))[0] == expected
    assert LIFE.rate(subpopulation=1, age=70, year=1990) == LIFE.rate(1, 70, 1990) == expected
    with pytest.raises(TypeError, match="a subpopulation, an age and a year"):
        LIFE.rate(1, 70, 1990, group=1)


def test_a_table_that_closes_early_ends_there(mgus2):
    with pytest.warns(ValueWarning, match="ends at age 75"):
        net(mgus2, abridged(75))


def test_certain_death_among_the_oldest_is_no_rate():
    rows = MEN.assign(q=-np.expm1(-MEN["rate"]))
    rows.loc[(rows["age"] >= 107) & (rows["year"] < 1960), "q"] = 1
    rates = sm2ts.LifeTable(rows, probability="q").rates[0]
    assert_allclose(rates[:107], LIFE.rates[1, :107])
    assert_allclose(rates[109], np.append(LIFE.rates[1, 106, :20], LIFE.rates[1, 109, 20:]))
    rows.loc[rows["age"] == 50, "q"] = 1
    with pytest.raises(ValueError, match="leaves nobody alive"):
        sm2ts.LifeTable(rows, probability="q")


@pytest.mark.parametrize(
    "ages",
    [
        ["0\u20135", "5\u201310", "10\u201315", "15 and over"],
        ["&lt;5 years", "5-9", "10-14", "over 15"],
        [2, 7, 12, 15],
        [2.5, 7.5, 12.5, 17.5],
    ],
)
def test_labels_and_midpoints(ages):
    rates = [0.004, 0.001, 0.002, 0.003]
    life = sm2ts.LifeTable({"age": ages, "rate": rates}, year=None)
    assert life.first_age == 0
    assert_array_equal(life.rates[0, :16, 0], np.repeat(rates, 5)[:16])


def test_a_probability_at_midpoints_is_refused():
    with pytest.raises(ValueError, match="midpoints.*rate="):
        sm2ts.LifeTable({"age": [2, 7, 12, 17], "q": 0.01}, year=None, probability="q")


@pytest.mark.parametrize(
    ("years", "expected"),
    [
        ([1970, 1974, 1976, 1977, 1978], [0, 0, 0, 0, 1, 1, 2, 3, 4]),
        (["1970-1972", "1971-1973", "1972-1974"], [0, 0, 1, 2, 2]),
        (["1970-1972", "1972-1974", "1974-1976"], [0, 0, 1, 1, 2, 2]),
        (["1970-1971", "1972-1973"], [0, 0, 1, 1]),
    ],
)
def test_the_row_that_each_year_takes(years, expected):
    life = sm2ts.LifeTable({"age": 60, "year": years, "rate": np.arange(len(years)) / 100})
    assert life.first_year == 1970
    assert_allclose(life.rates.ravel() * 100, expected)


def test_an_open_group_that_moves():
    early = with_open_group(LIFE.rates[1, :, 50], 85)
    rate = 1 / expectancy_at(85, LIFE.rates[1, :, 50])
    first = MEN.query("year == 1990 and age < 85")
    last = first[:1].assign(age="85+", rate=rate)
    rates = sm2ts.LifeTable(pd.concat([first, last, MEN[MEN["year"] == 1991]])).rates[0]
    assert_allclose(rates[100], [early.rates[0, 100, 0], LIFE.rates[1, 100, 51]], rtol=1e-4)


@given(st.integers(0, 1000))
def test_neither_the_order_nor_the_case_of_rows_matters(seed):
    rows = US[US["year"] > 2011].sample(frac=1, random_state=seed)
    rows["sex"] = rows["sex"].where(rows["age"] % 2 == seed % 2, rows["sex"].str.upper())
    life = sm2ts.LifeTable(rows, by="sex")
    order = np.argsort([sex.lower() for (sex,) in life.levels])
    assert_array_equal(life.rates[order], LIFE.rates[:, :, -3:])


@pytest.mark.parametrize(
    "columns",
    [
        {"age": ["0-49", "50-999999999"], "year": 1990},
        {"age": [*range(100)] * 2, "year": [1990] * 100 + [19910101] * 100},
    ],
)
def test_a_huge_table_is_refused(columns):
    with pytest.raises(ValueError, match="Too large"):
        sm2ts.LifeTable(columns | {"rate": 0.01})


def test_calendar_years_are_no_groups():
    rows = MEN.rename(columns={"year": "calyear"})
    with pytest.warns(ValueWarning, match="'calyear' holds calendar years.*year="):
        sm2ts.LifeTable(rows, year=None, by="calyear")
    by_birth = sm2ts.LifeTable(rows, year=None, by={"calyear": "birth_year"})
    assert by_birth.by == ("birth_year",)


def test_groups_are_matched_by_an_argument(mgus2):
    data = mgus2.rename(columns={"sex": "Sex recode"})
    with pytest.raises(ValueError, match=r"by=\{'sex': that name\}"):
        net(data, LIFE)
    assert net(data, sm2ts.LifeTable(US, by={"sex": "Sex recode"})) == net(mgus2, LIFE)


@pytest.mark.parametrize(
    "recode",
    [
        lambda data: data,
        lambda data: data.rename(columns={"sex": "Geschlecht"}),
        lambda data: data.assign(sex=1 + (data["sex"] == "F")),
    ],
)
def test_a_table_of_men_does_not_suit_women(mgus2, recode):
    life = pickle.loads(pickle.dumps(sm2ts.LifeTable(MEN)))
    with pytest.warns(ValueWarning, match="for males alone"):
        net(recode(mgus2), life)
    with pytest.warns(ValueWarning, match="for males alone"):
        sm2ts.ExcessHazard.from_formula(
            "years_to_death ~ 1", recode(mgus2), "died", "age", life, "year"
        )
    men = mgus2[mgus2["sex"] == "M"]
    assert net(recode(men), life) == net(men.drop(columns="sex"), life) == net(men, LIFE)


def test_pohar_perme_questions_a_table_that_expects_too_many_deaths(mgus2):
    with pytest.warns(ValueWarning, match="dies less than its population"):
        net(mgus2, sm2ts.LifeTable(US.assign(rate=US["rate"] * 2), by="sex"))


@pytest.fixture(scope="module")
def constant_excess():
    """An excess of 0.1 a year, on a population's rate of 0.02."""
    rng = np.random.default_rng(5)
    year = rng.uniform(1995, 2005, 5000)
    life_time = rng.exponential(1 / 0.12, 5000)
    return pd.DataFrame(
        {
            "age": 60.5,
            "year": year,
            "time": np.minimum(life_time, 2012 - year),
            "dead": life_time <= 2012 - year,
        }
    )


def constant_net(data, s, **options):
    life = sm2ts.LifeTable({"age": range(110), "rate": 0.02}, year=None)
    return sm2ts.pohar_perme(data, "time", "dead", "age", life, "year", s, **options)


@pytest.mark.parametrize("options", [{"entry": "start"}, {"period": np.array([2007, 2011])}])
def test_time_that_nobody_lived_has_no_estimate(constant_excess, options):
    data = constant_excess[constant_excess["time"] > 2].assign(start=2.0)
    with pytest.warns(ValueWarning, match="Nobody is at risk from time = 0 to 2.*given=2"):
        unknown = constant_net(data, [0, 1, 5], **options)
    assert_array_equal(unknown["estimate"], [1, np.nan, np.nan])
    later = constant_net(data, None, given=3, **options)[:4]
    assert later["s"].tolist() == [4, 5, 6, 7]
    assert (abs(later["estimate"] - np.exp(-0.1 * (later["s"] - 3))) < 2.5 * later["se"]).all()


def test_a_gap_in_the_middle_ends_the_curve(constant_excess):
    data = constant_excess
    early = data.assign(start=0.0, time=data["time"].clip(upper=2), dead=data["time"] <= 2)
    spells = pd.concat([early, data[data["time"] > 4].assign(start=4.0)])
    with pytest.warns(ValueWarning, match="from time = 2 to 4"):
        curve = constant_net(spells, [2, 3, 5], entry="start")
    assert_allclose(curve["estimate"], [constant_net(data, 2)["estimate"][0], np.nan, np.nan])


def test_a_conditional_curve_is_a_ratio(mgus2):
    ratio = net(mgus2, LIFE, 10) / net(mgus2, LIFE, 3)
    assert net(mgus2, LIFE, 10, given=3) == pytest.approx(ratio, rel=1e-6)
    with pytest.raises(ValueError, match="before given=3"):
        net(mgus2, LIFE, 2, given=3)


@pytest.mark.parametrize("period", [("1980", "1990"), (1980, None), 1980, (1990, 1980)])
def test_a_period_is_two_years(mgus2, period):
    with pytest.raises(ValueError, match="period takes the first and the last"):
        net(mgus2, LIFE, period=period)

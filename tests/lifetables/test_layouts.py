"""The US rates, written in the layouts of several offices."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm2ts

YEARS = [2011, 2012, 2013]
US = sm2ts.datasets.load_life_table_us().astype({"sex": str}).query("year in @YEARS")
RATES = sm2ts.LifeTable(US, by="sex").rates
WOMEN, MEN = RATES
AGES = range(110)


def q(rate):
    return -np.expm1(-rate)


def padded(rows):
    width = max(map(len, rows))
    return pd.DataFrame([[*row, *[None] * (width - len(row))] for row in rows], dtype=object)


def write_text(path, rows, **options):
    padded(rows).to_csv(path, header=False, index=False, **options)
    return path


def write_sheets(path, sheets):
    with pd.ExcelWriter(path) as workbook:
        for name, rows in sheets.items():
            padded(rows).to_excel(workbook, sheet_name=name, header=False, index=False)
    return path


def assert_us(life, years=slice(None), first_year=2011):
    assert life.by == ("sex",)
    assert life.first_year == first_year
    found = life.subpopulations([pd.Series(["F", "M"])], 2)
    assert_allclose(life.rates[found], RATES[:, :, years], rtol=1e-9)


@pytest.mark.parametrize("age_in_each_block", [False, True])
def test_a_sheet_for_each_rolling_period_with_the_sexes_side_by_side(tmp_path, age_in_each_block):
    sheets = {"Contents": [["National life tables"]]}
    for k, year in reversed(list(enumerate(YEARS))):
        rows = [["Life tables, Utopia", None, None, "Back to contents"], []]
        if age_in_each_block:
            rows += [["Males", None, None, None, "Females"], ["age", "mx", "lx", None] * 2]
            rows += [[a, MEN[a, k], 9, None, a, WOMEN[a, k], 9] for a in AGES]
        else:
            rows += [["Age", "Males", None, None, "Females"], ["x", "mx", "lx", None, "mx", "lx"]]
            rows += [[a, MEN[a, k], 9, None, WOMEN[a, k], 9] for a in AGES]
        sheets[f"{year - 1}-{year + 1}"] = [*rows, [], ["Source: an office"]]
    path = write_sheets(tmp_path / "tables.xlsx", sheets)
    assert_us(sm2ts.read_life_table(path), [0, 0, 1, 2, 2], 2010)
    assert_us(sm2ts.read_life_table(path, sheet="2011-2013"), [1], None)


def test_years_over_sexes_with_the_measure_in_a_column(tmp_path):
    rows = [
        ["", "", *np.repeat(YEARS, 3)],
        ["Indicator", "Age Group", *[" Both sexes", " Male", " Female"] * 3],
    ]
    for label, change in {"nqx - probability": q, "nMx - death rate": float}.items():
        for a in AGES:
            rates = np.column_stack([(MEN[a] + WOMEN[a]) / 2, MEN[a], WOMEN[a]]).ravel()
            rows.append([label, f"{a} years" if a else "&lt;1 year", *map(change, rates)])
    rows[-1][0] = "nMx: written otherwise"
    path = write_text(tmp_path / "table.csv", rows)
    assert_us(sm2ts.read_life_table(path))
    assert_allclose(sm2ts.read_life_table(path, by=[]).rates[0], RATES.mean(axis=0))


def test_blocks_of_rows_under_a_deep_header_with_flags(tmp_path):
    rows = [
        ["Tabelle: 1"],
        ["", "männlich", "", "", "weiblich"],
        ["", *["Wahrscheinlichkeit [q(x)]", "", "Überlebende [l(x)]"] * 2],
        ["", *["Ziffer", "Ziffer", "Anzahl"] * 2],
    ]
    for k, year in enumerate(YEARS):
        rows.append([f"{year - 1}/{year - 1999}"])
        for a in AGES:
            men, women = (str(q(rates[a, k])).replace(".", ",") for rates in (MEN, WOMEN))
            rows.append([f"{a} Jahre", men, "e", 100, women, "e", 100])
    rows += [["_____"], ["q(x) = vom Alter x\nbis x+1"]]
    life = sm2ts.read_life_table(write_text(tmp_path / "table.csv", rows, sep=";"))
    assert_us(life, [0, 0, 1, 2, 2], 2010)


def test_sheets_that_differ_in_their_headings_and_their_last_age(tmp_path):
    def sheet(k, men, women, symbol, n_ages):
        rows = [["Alter", men, women, "Zusammen"], ["x", symbol, symbol, symbol]]
        return rows + [[a, q(MEN[a, k]), q(WOMEN[a, k]), 0.1] for a in range(n_ages)]

    sheets = {
        "2011": sheet(0, "Männliches Geschlecht", "Weibliches Geschlecht", "q(x)", 96),
        "2012": sheet(1, "Männer", "Frauen", "qx", 110),
    }
    life = sm2ts.read_life_table(write_sheets(tmp_path / "tables.xlsx", sheets))
    rates = life.rates[life.subpopulations([pd.Series(["F", "M"])], 2)]
    assert_allclose(rates[:, :, 1], RATES[:, :, 1])
    assert_allclose(rates[:, :, 0], RATES[:, np.minimum(AGES, 95), 0])


def test_a_commutation_column_is_no_rate(tmp_path):
    rows = [["Life table functions", "at 2.3 percent"], ["Males"], ["Year", "x", "q(x)", "M(x)"]]
    rows += [[year, a, q(MEN[a, k]), 0.3] for k, year in enumerate(YEARS) for a in AGES]
    life = sm2ts.read_life_table(write_text(tmp_path / "table.csv", rows))
    assert_allclose(life.rates[0], MEN)
    assert life.sex == "male"


@pytest.mark.parametrize("ages_across", [False, True])
def test_a_matrix_needs_its_measure_named(tmp_path, ages_across):
    matrix = pd.DataFrame(q(MEN), columns=YEARS)
    (matrix.T.rename_axis("Year") if ages_across else matrix).to_csv(tmp_path / "table.csv")
    with pytest.raises(ValueError, match="Say which column.*'value'"):
        sm2ts.read_life_table(tmp_path / "table.csv")
    life = sm2ts.read_life_table(tmp_path / "table.csv", probability="value")
    assert_allclose(life.rates[0], MEN)


def test_sexes_within_the_columns_names(tmp_path):
    frame = pd.DataFrame({"x": AGES, "male_qx": q(MEN[:, 0]), "female_qx": q(WOMEN[:, 0])})
    frame.to_csv(tmp_path / "table.csv", index=False)
    assert_us(sm2ts.read_life_table(tmp_path / "table.csv"), [0], None)
    men = sm2ts.read_life_table(tmp_path / "table.csv", probability="male_qx")
    assert (men.sex, men.by) == ("male", ())
    frame.drop(columns="male_qx").to_csv(tmp_path / "table.csv", index=False)
    assert sm2ts.read_life_table(tmp_path / "table.csv").sex == "female"
    frame.set_axis(["x", "qx", "qy"], axis=1).to_csv(tmp_path / "table.csv", index=False)
    with pytest.raises(ValueError, match="qx and qy"):
        sm2ts.read_life_table(tmp_path / "table.csv")


def test_probabilities_per_thousand(tmp_path):
    frame = pd.DataFrame({"Età x": AGES, "Morte (per mille) qx": 1000 * q(MEN[:, 0]), "Px": 0.99})
    frame.rename(columns={"Px": "Prospettive Px"}).to_csv(tmp_path / "table.csv", index=False)
    with pytest.raises(ValueError, match="per=1000"):
        sm2ts.read_life_table(tmp_path / "table.csv")
    assert_allclose(
        sm2ts.read_life_table(tmp_path / "table.csv", per=1000).rates.ravel(), MEN[:, 0]
    )


@pytest.mark.parametrize("name", ["calyear", "REF_DATE", "Jahr"])
def test_years_are_known_by_their_values(tmp_path, name):
    rows = US.rename(columns={"year": name})
    rows.assign(code=rows["sex"].str[0], flag=np.arange(len(rows)) % 2).to_csv(
        tmp_path / "table.csv", index=False
    )
    assert_us(sm2ts.read_life_table(tmp_path / "table.csv"))


def hmd(path, title):
    lines = [f"Utopia, {title}\tLast modified: 28 May 2018;  Protocol: v6", "", "  Year  Age  mx"]
    path.write_text("\n".join(lines + [f"  2011  {a}  {MEN[a, 0]}" for a in AGES]))
    return path


def test_the_sex_in_a_title_is_kept(tmp_path):
    path = hmd(tmp_path / "mltper.txt", "Life tables (period 1x1), Males")
    assert repr(sm2ts.read_life_table(path)).endswith("years 2011 to 2011, of males>")
    with pytest.raises(ValueError, match="given for 'female', but is of males"):
        sm2ts.read_life_table({"female": path})


def test_years_in_a_title_are_no_headings(tmp_path):
    path = hmd(tmp_path / "table.txt", "from 1990 to 2011 for males and females")
    assert repr(sm2ts.read_life_table(path)).endswith("years 2011 to 2011>")


def test_a_table_by_year_of_birth_is_refused(tmp_path):
    with pytest.raises(ValueError, match="years are those of birth"):
        sm2ts.read_life_table(hmd(tmp_path / "mltcoh.txt", "Life tables (cohort 1x1), Males"))


def test_an_export_without_a_header_is_read_by_its_dictionary(tmp_path):
    rows = US[["age", "year", "sex"]].assign(expected=np.exp(-US["rate"]) * 1e6)
    rows.to_csv(tmp_path / "export.txt", sep="\t", header=False, index=False)
    names = ["Age", "Year", "sex", "Expected rate"]
    lines = [f"Var{number}Name={name}" for number, name in enumerate(names, 1)]
    (tmp_path / "export.dic").write_text("\n".join(["[Case Listing Variables]", *lines]))
    assert_us(sm2ts.read_life_table(tmp_path / "export.txt"))


def test_blocks_side_by_side_without_headings_are_refused(tmp_path):
    rows = [["x", "qx", "x", "qx"], *([a, 0.01, a + 50, 0.02] for a in range(50))]
    with pytest.raises(ValueError, match="several columns named 'x'"):
        sm2ts.read_life_table(write_text(tmp_path / "table.csv", rows))


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize("n_columns", [2, 4])
@pytest.mark.parametrize("sexes", [["Females", "Males"], ["Females"]], ids=len)
def test_a_row_of_units(tmp_path, sexes, n_columns, suffix):
    """As the Australian Bureau of Statistics has it, where qx is called a rate."""
    names = ["lx", "qx", "Lx", "ex"][:n_columns] * len(sexes)
    units = ["no.", "rate", "no.", "years"][:n_columns] * len(sexes)
    over = [cell for sex in sexes for cell in [sex] + [None] * (n_columns - 1)]
    rows = [["Life tables"], [None, *over], [None, *names], ["Age", *units]]
    for age in AGES:
        of_sexes = ([9000 - age, q(rates[age, 0]), 8990 - age, 110.5 - age] for rates in RATES)
        rows.append([age, *(x for cells, _ in zip(of_sexes, sexes) for x in cells[:n_columns])])
    path = tmp_path / f"life{suffix}"
    life = sm2ts.read_life_table(
        write_text(path, rows) if suffix == ".csv" else write_sheets(path, {"Table": rows})
    )
    assert_allclose(life.rates, RATES[: len(sexes), :, :1])


@pytest.mark.parametrize(
    ("indicators", "keywords"),
    [
        (["LIFEXP", "PROBDEATH", "DEATHRATE", "PROBSURV"], {}),
        (["LIFEXP", "PROBDEATH", "DEATHRATE"], {"rate": "OBS_VALUE"}),
        (["DEATHRATE", "PROBDEATH"], {"probability": "OBS_VALUE"}),
        (["LIFEXP", "PROBSURV"], {}),
    ],
)
def test_a_column_that_says_what_each_value_is(tmp_path, indicators, keywords):
    """As Eurostat's CSV has it."""
    rate = US["rate"]
    values = {
        "DEATHRATE": rate,
        "LIFEXP": 110 - US["age"],
        "PROBDEATH": q(rate),
        "PROBSURV": 1 - q(rate),
    }
    rows = US.assign(age="Y" + US["age"].astype(str), sex=US["sex"].str[0].str.upper(), geo="XX")
    rows = rows.drop(columns="rate").rename(columns={"year": "TIME_PERIOD"})
    long = pd.concat(rows.assign(indic_de=name, OBS_VALUE=values[name]) for name in indicators)
    long.assign(OBS_FLAG=None).to_csv(tmp_path / "life.csv", index=False)
    life = sm2ts.read_life_table(tmp_path / "life.csv", **keywords)
    assert (life.by, life.first_year) == (("sex",), 2011)
    assert_allclose(life.rates, RATES)

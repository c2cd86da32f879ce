import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm2ts

US = sm2ts.datasets.load_life_table_us().query("year >= 2010")
LIFE = sm2ts.LifeTable(US, by="sex")
ALIVE = np.exp(-US["rate"])


def hmd(path, frame):
    frame = frame.assign(Age=frame["Age"].astype(str).replace("109", "109+"))
    title = "Utopia, Death rates (period 1x1), \tLast modified: 01 Jan 2020;  Protocol: v6"
    path.write_text(f"{title}\n\n{frame.to_string(index=False, na_rep='.', float_format='%.8f')}\n")
    return path


def test_human_mortality_database(tmp_path):
    wide = US.pivot(index=["year", "age"], columns="sex", values="rate").reset_index()
    wide = wide.set_axis(["Year", "Age", "Female", "Male"], axis=1).assign(Total=0.01)
    assert_allclose(
        sm2ts.read_life_table(hmd(tmp_path / "Mx_1x1.txt", wide)).rates, LIFE.rates, atol=1e-8
    )
    assert_allclose(sm2ts.read_life_table(tmp_path / "Mx_1x1.txt", by=[]).rates, 0.01)
    files = {
        sex.lower(): hmd(
            tmp_path / f"{sex}.txt",
            wide[["Year", "Age"]].assign(
                mx=wide[sex], qx=1.0, ax=0.5, lx=9, dx=1, Lx=8, Tx=7, ex=3.0
            ),
        )
        for sex in ("Female", "Male")
    }
    assert_allclose(sm2ts.read_life_table(files).rates, LIFE.rates, atol=1e-8)
    wide.loc[wide["Age"] > 107, "Male"] = np.nan
    old = wide[wide["Year"] == 2012].assign(Year="2012-", Female=9.0)
    wide = pd.concat([old, wide.assign(Year=wide["Year"].astype(str).replace("2012", "2012+"))])
    life = sm2ts.read_life_table(hmd(tmp_path / "Mx_1x1.txt", wide))
    assert_allclose(life.rates[0], LIFE.rates[0], atol=1e-8)
    assert_allclose(life.rates[1, -1], LIFE.rates[1, 107], atol=1e-8)


def test_stata_and_seer(tmp_path):
    popmort = pd.DataFrame(
        {"_year": US["year"], "sex": 1 + (US["sex"] == "male"), "_age": US["age"], "prob": ALIVE}
    )
    popmort.assign(rate=US["rate"]).to_stata(tmp_path / "popmort.dta", write_index=False)
    life = sm2ts.read_life_table(tmp_path / "popmort.dta")
    assert life.levels == ((1,), (2,))
    assert_allclose(life.rates, LIFE.rates, rtol=1e-9)
    seer = pd.DataFrame(
        {"Age": US["age"], "Year": US["year"], "Race": "All", "Sex": US["sex"].str.title()}
    )
    seer.assign(**{"Expected rate": (ALIVE * 1e6).round().astype(int)}).to_csv(
        tmp_path / "e.txt", sep="\t", index=False
    )
    assert_allclose(sm2ts.read_life_table(tmp_path / "e.txt").rates, LIFE.rates, atol=2e-6)
    assert pickle.loads(pickle.dumps(life)).to_frame().equals(life.to_frame())


@pytest.mark.parametrize("ages", [[0, 1, 5, 10], ["<1", "1-4", "5-9", "10+"]])
def test_groups_of_ages_and_years(ages):
    rows = pd.DataFrame({"age": ages, "q": [0.1, 0.2, 0.3, 1]}).merge(
        pd.DataFrame({"year": ["1990-1994", "1995-1999"]}), how="cross"
    )
    life = sm2ts.LifeTable(rows, probability="q")
    assert life.rates.shape[2] == 10
    assert_allclose(life.rates[0, [0, 3, 7, 10], 6], -np.log([0.9, 0.8, 0.7, 0.7]) / [1, 4, 5, 5])


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (US.query("age != 50"), {}, "gap from 50 to 51"),
        (US.query("year != 2012"), {}, "gap from 2012 to 2013"),
        (
            US.query("not (age == 50 and year == 2011)"),
            {},
            "no value for age 50, year 2011, sex 'female'",
        ),
        (US, {"by": []}, "2 rows for age 0, year 2010"),
        (US.rename(columns={"rate": "p"}), {}, "exactly one of"),
        (US.assign(rate=ALIVE), {}, "no yearly death rate"),
        (US.assign(p=ALIVE), {"probability": "p"}, "Is it survival="),
        (US.assign(rate=US["rate"] * 1e5), {}, "per 1,000 or 100,000"),
    ],
)
def test_bad_tables(frame, options, message):
    with pytest.raises(ValueError, match=message):
        sm2ts.LifeTable(frame, **{"by": "sex"} | options)


def test_a_column_of_unknown_meaning_is_not_guessed(tmp_path):
    US.rename(columns={"rate": "prob"}).to_csv(tmp_path / "life.csv", index=False)
    with pytest.raises(ValueError, match="Say which column"):
        sm2ts.read_life_table(tmp_path / "life.csv")
    assert_allclose(sm2ts.read_life_table(tmp_path / "life.csv", rate="prob").rates, LIFE.rates)

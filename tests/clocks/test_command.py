"""The flags of ``sm2ts fit`` for clocks, paths and the SMR."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm2ts
from benchmarks import clocks
from sm2ts.cli import main
from tests.clocks.examples import LIFE, NUMBERS, Model, cohort

FIT = "fit data.csv --status died --out out "
TIMES = FIT + "--time years --u age "


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch, unrendered):
    monkeypatch.chdir(tmp_path)
    cohort().to_csv("data.csv", index=False)


def test_clocks_and_paths_in_months():
    data = cohort()
    data.assign(years=12 * data["years"], onset=12 * data["onset"]).to_csv("data.csv", index=False)
    spells = pd.DataFrame({"id": [1, 1, 2], "entry": [0, 3, 0], "x": [0, 2, 1], "onset": 1.5})
    spells = spells.assign(age=60, year=2000)
    in_months = spells.assign(entry=12 * spells["entry"], onset=18)
    in_months.rename(columns=str.upper).to_csv("paths.csv", index=False)
    flags = "--time-unit months --year year --calendar --since onset --covariates np.tanh(x)"
    assert main((TIMES + flags + " --paths paths.csv --at-s 2 6").split()) == 0
    results = Model.from_formula(
        "years ~ np.tanh(x) + clock(year) + since(onset)", data, "died", "age"
    ).fit()
    expected = results.survival(spells, s=[2, 6], path=True)
    assert_allclose(pd.read_csv("out/survival_paths.csv")[NUMBERS], expected[NUMBERS], rtol=1e-4)


def test_clocks_from_dates():
    data = cohort()
    found = pd.Timestamp("1995-01-01") + pd.to_timedelta(365.25 * (data["year"] - 1995), "D")
    times = {"born": -data["age"], "found": 0, "left": data["years"], "onset": data["onset"]}
    dates = {name: found + pd.to_timedelta(365.25 * x, "D") for name, x in times.items()}
    data.assign(**dates).to_csv("data.csv", index=False, date_format="%Y-%m-%d")
    flags = "--origin born --start found --end left --calendar --since onset"
    assert main((FIT + flags).split()) == 0
    results = Model.from_formula("years ~ clock(year) + since(onset)", data, "died", "age").fit()
    expected = results.effect("since(onset)", x=[1, 4])
    found = sm2ts.load("out/model.pickle").effect("since(onset)", x=[1, 4])
    assert (np.abs(found["estimate"] - expected["estimate"]) < 0.2 * expected["se"]).all()


def test_the_smr():
    data = cohort(log_hazard=clocks.relative)
    data.to_csv("data.csv", index=False)
    sm2ts.datasets.load_life_table_us().to_csv("life.csv", index=False)
    flags = "--year year --life-table life.csv --life-by sex --relative --by sex --at-u 60 --at-s 2"
    assert main((TIMES + flags + " --bands s 0 1 5 --bands year 10").split()) == 0
    columns = data, "died", "age", LIFE, "year"
    expected = sm2ts.RelativeMortality.from_formula("years ~ 1", *columns).fit().smr(u=60, s=2)
    assert_allclose(pd.read_csv("out/smr.csv")[NUMBERS], expected[NUMBERS], rtol=1e-6)
    table = sm2ts.smr(data, "years", *columns[1:], "sex", bands={"s": [0, 1, 5], "year": 10})
    assert_allclose(pd.read_csv("out/smr_observed.csv")["upper"], table["upper"], rtol=1e-6)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--calendar", "--calendar needs --year"),
        ("--relative", "--relative goes with --life-table"),
        ("--bands s 1", "--bands goes with --relative"),
        ("--paths data.csv", "no column 'entry'"),
        ("--since sex", "since(sex)"),
    ],
)
def test_mistakes(capsys, flags, message):
    assert main((TIMES + flags).split()) != 0
    assert message in capsys.readouterr().err

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sm2ts
from benchmarks import illness
from benchmarks.lives import grouped
from sm2ts.cli import main
from sm2ts.cli.messages import in_flags
from tests import seer
from tests.states.examples import start_stop
from tests.ungrouping.examples import DEATHS, EDGES, LABELS, LIVED

NUMBERS = ["estimate", "se", "lower", "upper"]
FIT = "fit data.csv --time years --status cause --u age --out out"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch, mgus2):
    monkeypatch.chdir(tmp_path)
    mgus2.to_csv("data.csv", index=False)


def test_demo(tmp_path, capsys):
    assert main(["demo"]) == 0
    assert "progression   70     10     0.080" in capsys.readouterr().out
    assert (tmp_path / "sm2ts-demo.png").read_bytes().startswith(b"\x89PNG")


def test_fit_equals_the_library(tmp_path, capsys, sex_fit, mgus2):
    mgus2.rename(columns=str.upper).to_csv("data.csv", index=False, sep=";", decimal=",")
    command = (
        FIT.replace("years", "months --time-unit months")
        + " --covariates sex,hgb --at-u 70 --at-s 5 10"
    )
    assert main(command.split()) == 0
    assert "Hazard ratios: death" in capsys.readouterr().out
    for name in ("hazard", "survival", "cumulative_incidence"):
        expected = getattr(sex_fit, name)(u=70, s=[5, 10], covariates=sex_fit.reference)
        assert_allclose(pd.read_csv(f"out/{name}.csv")[NUMBERS], expected[NUMBERS], rtol=1e-7)
        assert (tmp_path / f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
    loaded = sm2ts.load("out/model.pickle")
    assert str(loaded.summary()) in (tmp_path / "out/summary.txt").read_text()
    with pytest.raises(ValueError, match="remove_data"):
        loaded.check_fit()


def test_dates_and_hostile_labels(tmp_path, mgus2, unrendered):
    found = pd.Timestamp("1980-01-20")
    frame = pd.DataFrame(
        {
            "born": found - pd.to_timedelta(mgus2["age"] * 365 + 99, "D"),
            "found": found,
            "left": found + pd.to_timedelta(mgus2["months"] * 30, "D"),
        }
    )
    frame["my state"] = mgus2["cause"].map(
        {"censored": "alive", "death": "=1+1", "progression": "../up"}
    )
    frame["@sex"] = mgus2["sex"]
    frame.to_csv("data.csv", index=False, date_format="%d/%m/%Y")
    command = "fit data.csv --origin born --start found --end left --censored alive"
    command += " --covariates @sex --out out --status"
    assert main([*command.split(), "my state"]) == 0
    table = pd.read_csv("out/hazard.csv")
    assert set(table["cause"]) == {"'=1+1", "../up"}
    assert "'@sex" in table
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "out"]


def test_a_seer_export_of_the_papers_size(capsys, unrendered):
    seer.export(202_242).to_csv(
        "export.txt.gz", index=False, sep="\t", compression={"method": "gzip", "compresslevel": 1}
    )
    assert (
        main(
            [
                "fit",
                "export.txt.gz",
                "--seer",
                "--strata",
                *seer.GROUPS,
                "--at-u",
                "60.5",
                "94.5",
                "--at-s",
                "5",
                "--out",
                "out",
            ]
        )
        == 0
    )
    assert "[90, 100), ungrouped by the joint method" in capsys.readouterr().out
    table = pd.read_csv("out/cumulative_incidence.csv")
    assert table.groupby(seer.GROUPS).ngroups == 12
    for cause, part in table.groupby("cause"):
        truth = sm2ts.datasets.true_incidence(
            cause, part["u"], part["s"], part[seer.GROUPS[2]] == "Yes"
        )
        assert (np.abs(part["estimate"] - truth) < 3.5 * part["se"]).all()


@pytest.mark.parametrize(
    "command, message",
    [
        (FIT.replace("years", "yaers"), "Did you mean 'years'"),
        (FIT.replace("data.csv", "absent.csv"), "no file 'absent.csv'"),
        (FIT.replace("--u age", ""), "--u must be given"),
        (FIT + " --censored alive", "--censored 'alive' does not occur"),
        (FIT + " --covariates sex+", "cannot be evaluated"),
        (FIT + " --covariates np.nosuch(hgb)", "cannot be evaluated"),
        (FIT + " --bin-width 0.0001", "--bin-width"),
        (FIT + " --at-u 200", "outside"),
        (FIT + " --seer", "cannot go with --seer"),
        (FIT.replace("out out", "out data.csv/x"), "is a file"),
        ("ungroup data.csv --out out", "--counts"),
    ],
)
def test_mistakes_take_one_line_and_leave_earlier_output(tmp_path, capsys, command, message):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/summary.txt").write_text("earlier")
    assert main(command.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["earlier"]


def test_the_input_is_never_replaced(tmp_path, capsys, unrendered):
    (tmp_path / "data.csv").rename("survival.csv")
    assert main(FIT.replace("data.csv", "survival.csv").replace("out out", "out .").split()) == 1
    assert "the input" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["fit", "ungroup"])
def test_help_has_an_example(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"examples:\n  sm2ts {command} " in capsys.readouterr().out


@pytest.mark.parametrize(
    "labels",
    [
        ["0", "1-4", "5-39", "40-84", "85+"],
        ["<1", "1 to 4", "5\u201339", "40-84 years", "85 and over"],
        ["0", "1", "5", "40", "85+"],
    ],
)
def test_ungroup(tmp_path, labels):
    counts = [30, 12, 150, 4000, 2500]
    pd.DataFrame({"age": labels, "deaths": counts})[::-1].to_csv("groups.csv", index=False)
    assert main(["ungroup", "groups.csv", "--out", "out"]) == 0
    table = pd.read_csv("out/ungrouped.csv")
    assert list(table["age"]) == list(range(110))
    assert_allclose(
        table["count"],
        sm2ts.PenalizedCompositeLink(counts, [0, 1, 5, 40, 85, 110]).fit().ungrouped(),
    )
    assert_allclose(sm2ts.load("out/model.pickle").ungrouped(), table["count"])


def test_ungroup_by_year_with_exposure(unrendered):
    rows = [
        (year, age, 100 + 50 * i, 1e4)
        for year in (2000, 2001, 2003)
        for i, age in enumerate(["60-69", "70-79", "80+"])
    ]
    pd.DataFrame(rows, columns=["year", "age", "deaths", "people"]).to_csv(
        "groups.csv", index=False
    )
    assert main("ungroup groups.csv --by year --exposure people --end 100 --out out".split()) == 0  # noqa: SIM905
    totals = pd.read_csv("out/ungrouped.csv").groupby("year")["count"].sum()
    assert_allclose(totals, [450] * 4, rtol=0.01)


def test_ungroup_writes_a_life_table_if_it_has_exposure(unrendered):
    table = pd.DataFrame({"age": LABELS, "deaths": DEATHS, "people": grouped(LIVED, EDGES)})
    pd.concat([table.assign(sex="f"), table.assign(sex="m")]).to_csv("groups.csv", index=False)
    command = ["ungroup", "groups.csv", "--counts", "deaths", "--by", "sex", "--out", "out"]
    assert main([*command, "--exposure", "people"]) == 0
    expected = sm2ts.PenalizedCompositeLink(DEATHS, EDGES, exposure=table["people"]).fit()
    written = pd.read_csv("out/life_table.csv").query("part == 'm'").drop(columns="part")
    assert_allclose(written, expected.life_table(), rtol=1e-6)
    assert Path("out/rates-2-m.png").exists()
    assert main([*command, "--childhood", "no"]) == 0
    assert "Childhood" not in Path("out/summary.txt").read_text()
    assert not list(Path("out").glob("[lr]*"))


def test_ungroup_makes_no_life_table_of_days(unrendered):
    Path("days.csv").write_text("day,n,time\n0-99,9,90\n100-199,7,80\n200-299,4,50\n")
    assert main(["ungroup", "days.csv", "--exposure", "time", "--out", "out"]) == 0
    assert Path("out/rates.png").exists()
    assert not Path("out/life_table.csv").exists()


def test_ungroup_a_column_for_each_sex(unrendered):
    Path("wide.csv").write_text("age,F,M\n60-69,100,-\n70-79,150,200\n80-89,160,210\n90+,90,50\n")
    assert main(["ungroup", "wide.csv", "--zero=-", "--out", "out"]) == 0
    totals = pd.read_csv("out/ungrouped.csv").groupby("part")["count"].sum()
    assert_allclose(totals, [500, 460])


def test_a_name_is_never_run(mgus2, unrendered):
    mgus2.rename(columns={"hgb": "hgb-creat "}).to_parquet("data.parquet")
    for spelt in ("hgb-creat ", "HGB-creat"):
        assert main([*FIT.replace("csv", "parquet").split(), "--covariates", spelt]) == 0
        assert pd.read_csv("out/hazard_ratios.csv")["term"][0].startswith("Q(")


def test_only_an_earlier_runs_files_are_replaced(tmp_path, capsys, unrendered):
    own = tmp_path / "out/hazard_ratios.csv"
    assert main([*FIT.split(), "--covariates", "sex"]) == 0
    assert main([*FIT.split(), "--stretch", "0.5"]) == 0
    assert "log(1 + s / 0.5)" in capsys.readouterr().out
    assert not own.exists()
    own.write_text("mine")
    assert main(FIT.split()) == 0
    assert main([*FIT.split(), "--covariates", "sex"]) == 1
    assert "did not write" in capsys.readouterr().err
    assert own.read_text() == "mine"
    (tmp_path / "out/.sm2ts-files").unlink()  # as an older version left its folder
    assert main(FIT.split()) == 0
    assert own.read_text() == "mine"


def test_messages_name_lines_and_flags(mgus2, capsys):
    mgus2.loc[4, "years"] = -1
    mgus2.to_csv("data.csv", index=False)
    assert main(FIT.split()) == 1
    assert "on line 6" in capsys.readouterr().err
    assert (
        in_flags("Pass zero=['-'] or give u_edges, given=2.")
        == "Pass --zero='-' or give --u-edges, --given 2."
    )


def test_an_interrupt_while_importing_leaves_no_traceback():
    script = """
import sys
class Interrupt:
    def find_spec(self, name, *rest):
        if name == "numpy":
            raise KeyboardInterrupt
sys.meta_path.insert(0, Interrupt())
from sm2ts.cli import main
sys.exit(main(["demo"]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "sm2ts: interrupted\n")


def test_weight_type(mgus2, unrendered):
    data = mgus2.assign(w=100 + 50 * (mgus2["id"] % 3))
    data.to_csv("data.csv", index=False)
    assert main(f"{FIT} --weights w --weight-type sampling --at-u 70 --at-s 5".split()) == 0
    weights = {"weights": "w", "weight_type": "sampling"}
    results = sm2ts.CompetingRisks.from_formula("years ~ 1", data, "cause", "age", **weights).fit()
    expected = results.survival(u=70, s=5)
    assert_allclose(pd.read_csv("out/survival.csv")[NUMBERS], expected[NUMBERS], rtol=1e-7)


@pytest.mark.parametrize("status", ["", "--status cause"])
def test_the_two_ends_of_intervals(mgus2, unrendered, status):
    data = mgus2[:500].assign(left=lambda d: d["months"] // 12 * 12)
    data["right"] = (data["left"] + 12).where(data["cause"] != "censored")
    data["left"] = data["left"].where((data["left"] > 0) | data["right"].isna())
    data.to_csv("data.csv", index=False)
    flags = "--left left --right right --time-unit months --u age --at-u 70 --at-s 5 --n-splines 5"
    assert main(f"fit data.csv {flags} {status} --out out".split()) == 0
    data = sm2ts.add_intervals(data, data["left"] / 12, data["right"] / 12)
    model = sm2ts.CompetingRisks.from_formula(
        "time ~ 1", data, "cause" if status else "event", "age", after="after", n_splines=5
    )
    expected = model.fit().survival(u=70, s=5)
    assert_allclose(pd.read_csv("out/survival.csv")[NUMBERS], expected[NUMBERS], rtol=1e-6)


def test_an_infinite_exit_names_the_flags_for_intervals(mgus2, capsys):
    mgus2.assign(years=mgus2["years"].where(mgus2["died"] == 1, np.inf)).to_csv("data.csv")
    assert main(FIT.split()) != 0
    assert "--left and --right" in capsys.readouterr().err


def test_the_columns_and_the_unit_of_a_life_table(mgus2, unrendered, capsys):
    us = sm2ts.datasets.load_life_table_us()
    table = us.assign(rate=us["rate"] / 365.25).set_axis(us.columns.map("{}_of".format), axis=1)
    for sex, rows in table.groupby("sex_of", observed=True):
        rows.drop(columns="sex_of").to_csv(f"{sex}.csv", index=False)
    mgus2.rename(columns={"sex": "gender"}).to_csv("data.csv", index=False)
    command = (
        "fit data.csv --time years_to_death --status died --u age --year year --out out "
        "--life-table female=female.csv --life-table male=male.csv --life-rate rate_of "
        "--life-age age_of --life-year year_of --n-splines 5 --at-u 70 --at-s 10"
    )
    assert main(command.split()) != 0
    assert "pass --life-per 'day'" in capsys.readouterr().err
    assert main(f"{command} --life-per day".split()) != 0
    assert "--life-by 'sex=NAME'" in capsys.readouterr().err
    assert main(f"{command} --life-per day --life-by sex=gender".split()) == 0
    life = sm2ts.LifeTable(us, by="sex")
    model = sm2ts.ExcessHazard.from_formula(
        "years_to_death ~ 1", mgus2, "died", "age", life, "year", n_splines=5
    )
    expected = model.fit().net_survival(u=70, s=10)
    assert_allclose(pd.read_csv("out/net_survival.csv")[NUMBERS], expected[NUMBERS], rtol=1e-6)


def test_fit_with_states(unrendered, capsys):
    data = sm2ts.datasets.load_rotterdam()[::3]
    data.to_csv("women.csv", index=False)
    command = (
        "fit women.csv --state recurrence RTIME recur --state death dtime death --u age "
        "--time-unit days --covariates chemo --clock reset --at-u 55 --at-s 5 --out out"
    )
    assert main(command.split()) == 0
    assert "Hazard ratios: recurrence -> death" in capsys.readouterr().out
    states = {"recurrence": ("rtime", "recur"), "death": ("dtime", "death")}
    model = sm2ts.MultiState.from_formula(
        "~ chemo", data, "age", states, None, "reset", time_unit="days"
    )
    at = {"u": 55, "s": 5, "covariates": {"chemo": 0}}
    expected = model.fit().state_probability(**at)[NUMBERS]
    assert_allclose(pd.read_csv("out/state_probability.csv")[NUMBERS], expected, rtol=1e-7)
    assert_allclose(sm2ts.load("out/model.pickle").state_probability(**at)[NUMBERS], expected)
    assert pd.read_csv("out/test_markov.csv")["pvalue"].item() < 0.01
    for wrong, message in {
        command + " --status death": "--status cannot go with --state",
        command + " --absorbing dead": "--absorbing: there is no state 'dead'",
        command.replace("death dtime", "death age"): "'age' is before 'rtime' in",
        FIT + " --clock reset": "--clock goes with --state",
    }.items():
        assert main(wrong.split()) == 1
        assert message in capsys.readouterr().err


def test_fit_with_start_stop_rows(unrendered, capsys):
    people = illness.histories(400, 0)
    rows = start_stop(people, illness.STATES)
    rows.replace({"event": {"ill": "relapse"}}).to_csv("rows.csv", index=False)
    flags = "--state dead stop event --entry start --id ID --u age --at-u 60 --at-s 5 --out out"
    assert main(f"fit rows.csv --state ill stop event {flags}".split()) == 1
    assert "Give that label as in event=LABEL" in capsys.readouterr().err
    assert main(f"fit rows.csv --state ill stop event=relapse {flags}".split()) == 0
    assert capsys.readouterr().err == ""
    results = sm2ts.MultiState.from_formula("~ 1", people, "age", illness.STATES).fit()
    expected = results.state_probability(u=60, s=5)[NUMBERS]
    assert_allclose(pd.read_csv("out/state_probability.csv")[NUMBERS], expected, rtol=1e-5)


def test_fit_with_validation(mgus2, unrendered, capsys):
    data = mgus2[::2]
    data.to_csv("few.csv", index=False)
    command = "fit few.csv --time years --status cause --u age --n-splines 5 --out out"
    assert main([*command.split(), "--validate", "--folds", "2"]) == 0
    assert "observed/expected" in capsys.readouterr().out
    model = sm2ts.CompetingRisks.from_formula("years ~ 1", data, "cause", "age", n_splines=5)
    scores = pd.read_csv("out/validation.csv")
    assert set(scores["s"]) == {7}
    assert_allclose(scores[NUMBERS], model.cross_validate(7, 2)[NUMBERS], rtol=1e-6)
    assert pd.read_csv("out/calibration.csv")["people"].sum() == 2 * len(data)
    for flags, message in {
        "--folds 5": "--folds goes with --validate",
        "--validate 90": "beyond the follow-up",
        "--validate 5 --folds site": "no column 'site'",
    }.items():
        assert main([*command.split(), *flags.split()]) != 0
        assert message in capsys.readouterr().err


def test_tables_by_group(mgus2, unrendered):
    command = FIT + " --covariates sex --by SEX --standard icss1 --at-s 1 5"
    assert main(command.split()) == 0
    results = sm2ts.load("out/model.pickle")
    for name in ("survival", "cumulative_incidence"):
        table = pd.read_csv(f"out/{name}_by.csv")
        expected = getattr(results, name)(
            mgus2.rename(columns={"sex": "SEX"}), s=[1, 5], by="SEX", standard="icss1"
        )
        assert_allclose(
            table[["people", "events", *NUMBERS]], expected[["people", "events", *NUMBERS]]
        )
    assert Path("out/survival_by.png").exists()


def test_a_registrys_table(mgus2, capsys, unrendered):
    life = sm2ts.datasets.load_life_table_us()
    life.to_csv("life.csv", index=False)
    command = (
        "fit data.csv --time months_to_death --time-unit months --status died --u age --year year "
        "--life-table life.csv --strata sex --by sex --out out"
    )
    assert main(command.split()) == 0
    assert capsys.readouterr().err == ""
    columns = "years_to_death", "died", "age", sm2ts.LifeTable(life, by="sex"), "year"
    expected = sm2ts.pohar_perme(mgus2, *columns, s=[1, 3, 5, 10], by="sex")
    model_free, fitted = (pd.read_csv(f"out/{x}_by.csv") for x in ("pohar_perme", "net_survival"))
    assert_allclose(model_free[NUMBERS], expected[NUMBERS], rtol=1e-6)
    assert fitted[["sex", "s", "people", "events"]].equals(
        model_free[["sex", "s", "people", "events"]]
    )
    assert ((fitted["estimate"] - expected["estimate"]).abs() < 2 * expected["se"]).all()


def test_states_by_group(unrendered):
    data = illness.histories(300, 0)
    data.to_csv("data.csv", index=False)
    states = "--state ill ill_time ill --state dead dead_time dead"
    assert main(f"fit data.csv {states} --u age --by group --at-s 5 --out out".split()) == 0
    table = pd.read_csv("out/survival_by.csv")
    assert list(table["events"]) == list(data.groupby("group")["dead"].sum())
    assert len(pd.read_csv("out/state_probability_by.csv")) == 9


def test_groups_are_checked_before_the_fit(capsys):
    assert main([*FIT.split(), "--by", "sx"]) == 1
    assert "--by: there is no column 'sx'. Did you mean 'sex'?" in capsys.readouterr().err
    assert main([*FIT.split(), "--standard", "icss1"]) == 1
    assert "--standard goes with --life-table or --by" in capsys.readouterr().err


def test_shrunken_strata(tmp_path, capsys, mgus2, unrendered):
    assert main(f"{FIT} --strata sex --shrink --n-splines 5 6 --at-u 70 --at-s 5".split()) == 0
    assert "SD of strata in level" in capsys.readouterr().out
    assert (tmp_path / "out/strata.png").exists()
    options = {"strata": "sex", "shrink": True, "n_splines": (5, 6)}
    results = sm2ts.CompetingRisks.from_formula("years ~ 1", mgus2, "cause", "age", **options).fit()
    expected = results.survival(u=70, s=5)
    assert_allclose(pd.read_csv("out/survival.csv")[NUMBERS], expected[NUMBERS], rtol=1e-7)

    assert main(f"{FIT} --shrink".split()) != 0
    assert (
        "--shrink shrinks strata towards a common surface: give --strata" in capsys.readouterr().err
    )

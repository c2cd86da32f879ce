import csv

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from tests.seer import AGE, CLASS, GROUPS, MONTHS, VITAL, export


def read(tmp_path, frame, name="cases.txt", writing=None, **options):
    frame.to_csv(tmp_path / name, index=False, **writing or {})
    return sm2ts.read_seer(tmp_path / name, **options)


@pytest.mark.parametrize("name", ["cases.txt", "cases.txt.gz"])
@pytest.mark.parametrize("writing", [{}, {"sep": "\t"}, {"quoting": csv.QUOTE_ALL}])
def test_an_export_becomes_records(tmp_path, name, writing):
    truth, data = (
        sm2ts.datasets.simulate_registry(500, treatment=True),
        read(tmp_path, export(500), name, writing),
    )
    assert list(data["age"]) == list(np.minimum(truth["age"].astype(int), 90))
    assert_allclose(data["years"], (np.floor(12 * truth["years"]) + 0.5) / 12)
    assert list(data["cause"]) == list(truth["cause"])
    assert list(data[GROUPS[0]]) == list(export(500)[GROUPS[0]])
    part = data[data["age"] > 60].assign(extra=1)
    assert sm2ts.tabulate(part, time="years", status="cause", u="age").open_u == (90, 100)


@pytest.mark.parametrize(
    "top, options, expected", [(85, {}, 100), (100, {}, 110), (90, {"open_end": 105}, 105)]
)
def test_the_open_interval(tmp_path, top, options, expected):
    frame = (
        export(50)
        .assign(**{AGE: ["60 years", f"{top}+ years"] * 25})
        .rename(columns={AGE: AGE.replace("90", str(top))})
    )
    table = sm2ts.tabulate(read(tmp_path, frame, **options), time="years", status="cause", u="age")
    assert table.open_u == (top, expected)


@pytest.mark.parametrize("unknown_cause, left_out", [("drop", 5), ("other", 4), ("censored", 4)])
def test_unusable_rows_are_counted(tmp_path, unknown_cause, left_out):
    frame = export(20)
    frame.loc[0, [VITAL, CLASS]] = "Dead", "Dead (missing/unknown COD)"
    frame.loc[1:2, MONTHS], frame.loc[3, AGE], frame.loc[4, CLASS] = (
        "Unknown",
        "Unknown",
        "N/A not seq 0-59",
    )
    with pytest.warns(
        ValueWarning,
        match=f"{left_out} of 20 rows left out: 1 with unknown age; 2 with unknown survival",
    ) as caught:
        data = read(tmp_path, frame, unknown_cause=unknown_cause)
    assert (len(caught), len(data)) == (1, 20 - left_out)
    assert unknown_cause == "drop" or data["cause"][0] == unknown_cause


@pytest.mark.parametrize(
    "change, message",
    [
        ({VITAL: 1, CLASS: 0}, "numeric codes.*labels"),
        ({VITAL: "Gone"}, "label that SEER does not use"),
        ({MONTHS: "1.5"}, "completed months"),
    ],
)
def test_bad_exports(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, export(20).assign(**change))
    with pytest.raises(ValueError, match="no column 'Survival months'"):
        read(tmp_path, export(20).drop(columns=MONTHS))


def test_other_layouts(tmp_path):
    frame = export(300).query(f"`{AGE}` != '90+ years'")
    expected = read(tmp_path, frame)[["age", "years", "cause"]]
    ages = frame.assign(**{AGE: frame[AGE].str[:2].str.zfill(3)}).rename(
        columns={AGE: "Age at diagnosis"}
    )
    causes = np.select(
        [frame[VITAL] == "Alive", frame[CLASS].str.startswith("Dead")],
        ["Alive", "Breast"],
        "Septicemia",
    )
    by_site = frame.drop(columns=CLASS).assign(**{"COD to site recode": causes})
    frame.to_excel(tmp_path / "cases.xlsx", index=False)
    found = [
        read(tmp_path, ages),
        read(tmp_path, by_site, cancer="breast"),
        sm2ts.read_seer(tmp_path / "cases.xlsx"),
    ]
    names = "".join(f"Var{j}Name={name}\n" for j, name in enumerate(frame.columns, 1))
    (tmp_path / "bare.dic").write_text(f"[Variables]\n{names}")
    found += [
        read(tmp_path, frame, "bare.txt", {"header": header, "sep": "\t"})
        for header in (False, True)
    ]
    assert all(data[expected.columns].equals(expected) for data in found)
    with pytest.raises(ValueError, match="cancer=.*'Breast'"):
        read(tmp_path, by_site)


def test_age_groups_stay_groups(tmp_path):
    data = read(tmp_path, export(20).assign(**{AGE: ["60-64 years", "65-69 years"] * 10}))
    assert list(data["age"][:2]) == ["60-64 years", "65-69 years"]


def test_an_open_interval_cannot_start_above_the_exports(tmp_path):
    data = read(tmp_path, export(20).assign(**{AGE: ["60 years", "85+ years"] * 10}))
    with pytest.raises(ValueError, match="'85\\+'"):
        sm2ts.tabulate(data, time="years", status="cause", u="age", open_u=(90, 100))


@pytest.mark.parametrize("revision", ["ICD-O-3 2023 Revision", "ICD-O-3 2023 Revision Expanded"])
def test_revisions_of_the_cause_of_death(tmp_path, revision):
    made_up = {
        "Age at diagnosis": [67, 70, 55],
        "Survival months": [29, 5, 8],
        "Vital status recode (study cutoff used)": ["Alive", "Dead", "Dead"],
        f"COD to site recode {revision}": ["Alive", "Breast", "Diabetes Mellitus"],
    }
    pd.DataFrame(made_up).to_csv(tmp_path / "export.csv", index=False)
    data = sm2ts.read_seer(tmp_path / "export.csv", cancer="Breast")
    assert data["cause"].tolist() == ["censored", "cancer", "other"]

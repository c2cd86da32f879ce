"""Files as registries, portals and statistical programs write them."""

import io
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from sm2ts import read_records

TABLE = pd.DataFrame(
    {"id": [f"P{i}" for i in range(40)], "age": range(45, 85), "months": np.arange(40) * 1.25}
)


def assert_is_table(found, expected=TABLE):
    assert_frame_equal(found.astype(object), expected.astype(object))


def test_comments_above_the_header(tmp_path):
    file = tmp_path / "patients.txt"
    comments = (
        "#Patient\tAge\tMonths\n#Who\tIn years\tSince then\n#STRING\tNUMBER\tNUMBER\n#1\t1\t9\n"
    )
    file.write_text(comments + TABLE.to_csv(sep="\t", index=False))
    assert_is_table(read_records(file))
    file.write_text("#" + TABLE.to_csv(sep="\t", index=False))
    assert_is_table(read_records(file), TABLE.rename(columns={"id": "#id"}))


@pytest.mark.parametrize("n_copies", [1, 400])
@pytest.mark.parametrize("mark", ["'--", "[Not Available]", "[Not Applicable]", "not reported"])
def test_missing_as_the_cancer_genome_atlas_writes_it(tmp_path, mark, n_copies):
    data = pd.concat(
        [TABLE.assign(months=TABLE["months"].mask(TABLE.index % 3 > 0))] * n_copies,
        ignore_index=True,
    )
    data.to_csv(tmp_path / "clinical.tsv", sep="\t", index=False, na_rep=mark)
    assert_is_table(read_records(tmp_path / "clinical.tsv"), data)


def test_those_marks_among_words(tmp_path):
    (tmp_path / "a.csv").write_text("n,stage\n1,I\n2,'--\n3,[Not Available]\n4,not reported\n")
    assert read_records(tmp_path / "a.csv")["stage"].isna().tolist() == [False, True, True, False]


def test_a_blank_string_is_missing_whatever_the_format(tmp_path):
    data = pd.DataFrame({"sex": ["F", "", "M", " ", "M "]})
    labels = {"sex": {"F": "Female", "M": "Male"}}
    pyreadstat.write_sav(data, str(tmp_path / "a.sav"), variable_value_labels=labels)
    data.astype("category").to_parquet(tmp_path / "a.parquet")
    for name, levels in (("a.sav", ["Female", "Male"]), ("a.parquet", ["F", "M"])):
        sex = read_records(tmp_path / name)["sex"]
        assert sex.cat.categories.tolist() == levels
        assert sex.cat.codes.tolist() == [0, -1, 1, -1, 1]


def test_the_partitions_of_a_parquet_data_set(tmp_path):
    data = TABLE.assign(year=2010 + TABLE.index % 3, dose=TABLE.index % 2 / 2, site=["a", "b"] * 20)
    data.to_parquet(tmp_path / "a.parquet", partition_cols=["year", "dose", "site"], index=False)
    found = read_records(tmp_path / "a.parquet").sort_values("age", ignore_index=True)
    assert_is_table(found, data)
    assert [found[name].dtype.kind for name in ("year", "dose", "site")] == ["i", "f", "O"]


def test_stata_dates_that_give_only_a_period(tmp_path):
    text = pd.DataFrame(
        {
            "born": [1940, 1951],
            "found": ["2010-03", "2011-07"],
            "left": ["2010-03-10", "2015-01-01"],
        }
    )
    text.to_csv(tmp_path / "a.csv", index=False)
    formats = {"born": "ty", "found": "tm", "left": "td", "quarter": "tq"}
    typed = text.astype(str).apply(pd.to_datetime).assign(quarter=pd.Timestamp("2012-04-01"))
    typed.to_stata(tmp_path / "a.dta", write_index=False, convert_dates=formats)
    scales = []
    for name in ("a.csv", "a.dta"):
        with pytest.warns(ValueWarning, match="middle|15th"):
            scales.append(
                sm2ts.add_time_scales(read_records(tmp_path / name), "born", "found", "left")
            )
    assert_allclose(scales[1][["u", "s"]], scales[0][["u", "s"]], atol=1.5 / 365)
    assert scales[1]["quarter"][0] == pd.Timestamp("2012-05-16")
    assert scales[1]["left"].tolist() == typed["left"].tolist()


def as_strict(usual, file):
    """Excel's "Strict Open XML Spreadsheet" differs in its namespaces."""
    namespaces = {
        "spreadsheetml/2006/main": "spreadsheetml/main",
        "officeDocument/2006/relationships": "officeDocument/relationships",
    }
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            text = source.read(name).decode()
            for old, new in namespaces.items():
                text = text.replace(
                    f"schemas.openxmlformats.org/{old}", f"purl.oclc.org/ooxml/{new}"
                )
            target.writestr(name, text)


@pytest.mark.parametrize("is_strict", [False, True])
def test_a_hidden_sheet_is_read_only_by_name(tmp_path, is_strict):
    usual = io.BytesIO()
    with pd.ExcelWriter(usual, engine="openpyxl") as workbook:
        TABLE[:20].to_excel(workbook, sheet_name="shown", index=False)
        TABLE.to_excel(workbook, sheet_name="old", index=False)
        workbook.book["old"].sheet_state = "hidden"
    file = tmp_path / "a.xlsx"
    if is_strict:
        as_strict(usual, file)
    else:
        file.write_bytes(usual.getvalue())
    assert_is_table(read_records(file), TABLE[:20])
    assert_is_table(read_records(file, sheet="old"))


@pytest.mark.parametrize("has_header", [False, True])
def test_the_dictionary_says_whether_a_seer_export_has_a_header(tmp_path, has_header):
    names = [
        "Grade",
        "Age at diagnosis",
        "Survival months",
        "Vital status recode (study cutoff used)",
    ]
    lines = ["\t".join(names)] * has_header + [
        "Grade II\t67\t0029\tAlive",
        "Grade I\t71\t0005\tDead",
    ]
    (tmp_path / "e.txt").write_text("\n".join(lines))
    variables = [f"Var{number}Name={name}" for number, name in enumerate(names, 1)]
    said = f"Variable names included={str(has_header).lower()}"
    for dictionary in ([said, *variables], variables):
        (tmp_path / "e.dic").write_text("\n".join(dictionary))
        assert sm2ts.read_seer(tmp_path / "e.txt", causes=False)["age"].tolist() == [67, 71]


@pytest.mark.parametrize("n_copies", [1, 400])
@pytest.mark.parametrize(
    "lines", [[",years,months"], [",(years),"], ["code,age_dx,time", "CDE_ID:1,CDE_ID:2,CDE_ID:3"]]
)
def test_units_under_the_header(tmp_path, lines, n_copies):
    data = pd.concat([TABLE] * n_copies, ignore_index=True)
    header, *body = data.to_csv(index=False).splitlines()
    (tmp_path / "a.csv").write_text("\n".join([header, *lines, *body]))
    with pytest.warns(ValueWarning, match="skipped line 2.* of units or names"):
        assert_is_table(read_records(tmp_path / "a.csv"), data)


@pytest.mark.parametrize("first", ["P,unknown,unknown", "P,about 50,", "P,>90,<1", "P,old,3.5"])
def test_a_first_record_with_stray_words_is_kept(tmp_path, first):
    header, *body = TABLE.to_csv(index=False).splitlines()
    (tmp_path / "a.csv").write_text("\n".join([header, first, *body]))
    assert len(read_records(tmp_path / "a.csv")) == 41

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from sm2ts import read_records

DATA = sm2ts.datasets.load_mgus2()
CSV = DATA.to_csv(index=False, lineterminator="\n")
EUROPEAN = DATA.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
TEXTS = {
    "plain": CSV.encode(),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16 tabs": DATA.to_csv(index=False, sep="\t").encode("utf-16"),
    "UTF-16 unmarked": CSV.encode("utf-16-be"),
    "decimal commas": EUROPEAN.encode(),
    "quoted decimal commas": DATA.to_csv(index=False, decimal=",").encode(),
    "title": f"MGUS, Mayo Clinic\nExported:,2024\n\n{CSV}".encode(),
    "padded title": f"Patients;;;;;;;;;\r\n;;;;;;;;;\r\n{EUROPEAN};;;;;;;;;\r\n".encode(),
    "separator hint": f"sep=;\r\n{EUROPEAN}".encode(),
    "empty rows": CSV.replace("\n", "\n\n").encode(),
    "old Mac lines": CSV.replace("\n", "\r").encode(),
    "stray spaces": CSV.replace(",", " ,\xa0").encode(),
    "trailing commas": CSV.replace("\n", ",\n").encode(),
    "spaces": DATA.to_csv(index=False, sep=" ", na_rep="NA").encode(),
    "full-width digits": CSV.replace("13.1", "\uff11\uff13\uff0e\uff11").encode(),
    "title with as many commas": f"MGUS{', x' * 9}\n\n{CSV}".encode(),
    "aligned": ("Patients, Mayo\tv. 2\n\n" + DATA.to_string(index=False, float_format=repr))
    .replace("np.float64(", "")
    .replace(")", "")
    .encode(),
    "gzip": gzip.compress(CSV.encode()),
} | {
    f"missing as {na}": DATA.to_csv(index=False, na_rep=na).encode()
    for na in ("NA", ".", "#N/A", "null", "None", "-", "unknown")
}


def assert_is_mgus2(found):
    pd.testing.assert_frame_equal(found.astype(object), DATA.astype(object), rtol=1e-12)


def read(tmp_path, content, name="data.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_records(tmp_path / name, **options)


@pytest.mark.parametrize("form", TEXTS)
def test_text_as_people_save_it(tmp_path, form):
    assert_is_mgus2(read(tmp_path, TEXTS[form]))


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta", "sav", "xpt", "zip", "ods", "xls"])
def test_other_formats_give_the_same_incidences(tmp_path, suffix, plain_fit):
    path, pyreadstat = tmp_path / f"data.{suffix}", pytest.importorskip("pyreadstat")
    coded = DATA.assign(cause=DATA["cause"].map({"censored": 0, "death": 1, "progression": 2}))
    labels = {"cause": {0: "censored", 1: "death", 2: "progression"}}
    if suffix == "xlsx":
        with pd.ExcelWriter(path) as book:
            DATA.to_excel(book, index=False, startrow=2, startcol=1)
            book.sheets["Sheet1"]["A1"] = "Patients"
    elif suffix == "ods":
        DATA.to_excel(path, index=False)
    elif suffix == "xls":
        book = pytest.importorskip("xlwt").Workbook()
        sheet = book.add_sheet("Patients")
        for (i, j), cell in np.ndenumerate(
            np.vstack([DATA.columns, DATA.astype(object).fillna("")])
        ):
            sheet.write(i, j, cell)
        book.save(str(path))
    elif suffix == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("data.csv", CSV)
    else:
        {
            "parquet": lambda: DATA.to_parquet(path),
            "dta": lambda: coded.to_stata(path, write_index=False, value_labels=labels),
            "sav": lambda: pyreadstat.write_sav(coded, str(path), variable_value_labels=labels),
            "xpt": lambda: pyreadstat.write_xport(DATA, str(path)),
        }[suffix]()
    found = read_records(path)
    assert_is_mgus2(found)
    results = sm2ts.CompetingRisks.from_formula("years ~ 1", found, "cause", "age").fit()
    pd.testing.assert_frame_equal(
        *(r.cumulative_incidence(u=70, s=5) for r in (results, plain_fit))
    )


def test_a_code_page_is_announced(tmp_path):
    with pytest.warns(ValueWarning, match="Windows-1252, which gives 'décès'"):
        assert read(tmp_path, "age,cause\n1,décès\n".encode("cp1252"))["cause"][0] == "décès"
    assert (
        read(tmp_path, "age,cause\n1,śmierć\n".encode("cp1250"), encoding="cp1250")["cause"][0]
        == "śmierć"
    )


def test_thousands(tmp_path):
    assert list(read(tmp_path, "a;b\n1.234;0,5\n30;1\n")["a"]) == [1234, 30]
    assert list(read(tmp_path, 'a,b\n"1,234",x\n30,y\n')["a"]) == [1234, 30]
    assert list(read(tmp_path, "a;b\n1 234,5;x\n30;y\n")["a"]) == [1234.5, 30]
    with pytest.raises(ValueError, match="'1.234' in column 'a', line 2, is ambiguous"):
        read(tmp_path, "a;b\n1.234;x\n30;y\n")
    assert list(read(tmp_path, "a;b\n1.234;x\n30;y\n", decimal=".")["a"]) == [1.234, 30]


def test_words_that_are_categories_stay(tmp_path):
    found = read(tmp_path, "drug,dose,dead\nNone,Unknown,TRUE\nUnknown,2,false\nA,3,TRUE\n")
    assert list(found["drug"]) == ["None", "Unknown", "A"]
    assert np.isnan(found["dose"][0])
    assert list(found["dead"]) == [True, False, True]


def test_notes_are_skipped_aloud(tmp_path):
    with pytest.warns(ValueWarning, match="skipped 2 lines"):
        assert_is_mgus2(read(tmp_path, CSV + CSV.splitlines()[0] + "\nSource: Mayo Clinic\n"))


@pytest.mark.parametrize(
    "content, name, message",
    [
        ("", "a.csv", "empty"),
        ("a,b\né,é\né,".encode() + b"\xe9\n", "a.csv", "stray byte on line 3"),
        ("a,b\n", "a.csv", "no rows"),
        ("1,2\n3,4\n", "a.csv", "no header"),
        ("60,2.5,death\n70,3.5,censored\n71,3.5,censored\n", "a.csv", "no header"),
        (gzip.compress(b"X\n\0\0\0\3\0\4", mtime=0), "a.data", "an R file"),
        (b"RDX3", "a.RData", "an R file"),
        ("age,deaths\n60,998\n65,1.572\n", "a.csv", "decimal="),
        ("age;deaths\n60;1.098\n65;1.572\n", "a.csv", "decimal="),
        ("a,b\n1,2\n3,4\n5,6,7\n", "a.csv", "line 4 has 3 fields"),
        ('a,b,c\n1,2,3\n1,2,3\n4,"5,6\n7,8,9\n', "a.csv", "quote opens on line 4"),
        (b"\x1f\x8bbroken", "a.gz", "cannot be unpacked"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 3, "a.csv", "not a text file|not valid"),
        ("text", "a.dta", "cannot be read as"),
    ],
)
def test_bad_files(tmp_path, content, name, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, name)


def test_signs_and_regions_are_categories(tmp_path):
    found = read(tmp_path, "er,region,sex,dose\n+,EU,F,1\n-,NA,NA,-\n++,AS,M,2\n")
    assert found[["er", "region"]].to_numpy().tolist() == [["+", "EU"], ["-", "NA"], ["++", "AS"]]
    assert found[["sex", "dose"]].isna().sum().tolist() == [1, 1]


def test_codes_stay_distinct(tmp_path):
    content = "icd,morph,region\n174.1,8140,01\n174.10,8500,1\n174.9,8140,001\n"
    assert read(tmp_path, content).nunique().tolist() == [3, 2, 3]
    assert list(read(tmp_path, content, text=["morph"])["morph"]) == ["8140", "8500", "8140"]
    with pytest.warns(ValueWarning, match=r"text=\['dose'\]"):
        assert read(tmp_path, "dose,x\n1.5,a\n1.50,b\n")["dose"].tolist() == [1.5, 1.5]


def test_a_ditto_mark_is_reported(tmp_path):
    with pytest.warns(ValueWarning, match="quote on line 3"):
        read(tmp_path, 'id,at,years,cause\n1,N,2,death\n2,",3,death\n3,",4,censored\n4,S,5,death\n')


@pytest.mark.parametrize("label", ['"Poorly differentiated; Grade III"', "Poor; III"])
def test_a_semicolon_in_every_row_is_no_delimiter(tmp_path, label):
    found = read(tmp_path, "age,grade,years\n" + f"60,{label},2\n" * 300)
    assert list(found.columns) == ["age", "grade", "years"]


def test_short_lines_are_reported(tmp_path):
    with pytest.warns(ValueWarning, match=r"1 line with fewer fields than the header \(3\)"):
        assert read(tmp_path, "a,b,c\n1,2,\n4,5\n7,8,9\n")["c"].isna().sum() == 2


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_value_labels(tmp_path, suffix):
    frame = pd.DataFrame({"weight": [60.0, 71, 99, 80, 55], "stage": [3.0, 1, 2, 4, 1]})
    labels = {"weight": {99: "Unknown"}, "stage": {1: "small", 2: "medium", 3: "large", 4: "large"}}
    path = tmp_path / f"data.{suffix}"
    if suffix == "dta":
        frame.to_stata(path, write_index=False, value_labels=labels)
    else:
        pytest.importorskip("pyreadstat").write_sav(frame, str(path), variable_value_labels=labels)
    with pytest.warns(ValueWarning, match="99 = 'Unknown' in 1 row"):
        found = read_records(path)
    assert found["weight"].tolist() == frame["weight"].tolist()
    assert found["stage"].cat.codes.tolist() == [2, 0, 1, 2, 0]


@pytest.fixture(scope="module")
def long_table():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {"id": np.arange(30_000), "x": rng.random(30_000), "y": rng.choice(["a", "b"], 30_000)}
    )


@pytest.mark.parametrize("writing", [{}, {"sep": ";", "decimal": ","}, {"sep": " "}])
def test_a_long_file(tmp_path, long_table, writing):
    found = read(tmp_path, long_table.to_csv(index=False, **writing))
    pd.testing.assert_frame_equal(found, long_table, rtol=1e-12)


@pytest.mark.parametrize(
    "late, expected",
    [
        ("30000;n/a;b", [30000, np.nan, "b"]),
        ("30000; 0,5\xa0;b ", [30000, 0.5, "b"]),
        ("30.000;0,5;b", [30000, 0.5, "b"]),
        ("30000;high;b", [30000, "high", "b"]),
        ("30000;0,5;b;;", [30000, 0.5, "b"]),
    ],
)
def test_a_late_surprise(tmp_path, long_table, late, expected):
    found = read(tmp_path, long_table.to_csv(index=False, sep=";", decimal=",") + late + "\n")
    pd.testing.assert_series_equal(
        found.iloc[-1], pd.Series(expected, found.columns), check_names=False
    )


def test_late_notes_and_mistakes_name_their_line(tmp_path, long_table):
    content = long_table.to_csv(index=False)
    with pytest.warns(ValueWarning, match="from line 30002"):
        assert len(read(tmp_path, content + content + "\nSource: a registry, 2020\n")) == 60_000
    with pytest.raises(ValueError, match="line 30002 has 4 fields"):
        read(tmp_path, content + "1,2,3,4\n")


def test_a_row_of_totals_is_questioned(tmp_path):
    (tmp_path / "cases.csv").write_text("id,age,dead\n1,60,1\n2,70,0\n3,65,1\nTotal,195,2\n")
    with pytest.warns(UserWarning, match="line 5 looks like a row of totals"):
        sm2ts.read_records(tmp_path / "cases.csv")


@pytest.mark.parametrize("name", ["time", "time_to_death", "person_years"])
@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_a_decimal_mark_does_not_depend_on_the_columns_name(tmp_path, name, delimiter):
    (tmp_path / "a.txt").write_text(f"age,{name}\n60,1.234\n65,2.500\n".replace(",", delimiter))
    assert sm2ts.read_records(tmp_path / "a.txt")[name].tolist() == [1.234, 2.5]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_workbooks_need_no_engine_that_pandas_lacks_or_deprecates(tmp_path, monkeypatch, suffix):
    frame = pd.DataFrame({"age": [60, 65], "time": [1.5, 2.0], "seen": pd.Timestamp("2020-02-03")})
    frame.to_excel(tmp_path / f"a.{suffix}", index=False)
    read_excel = pd.read_excel

    def of_pandas_2_0(*arguments, engine=None, **options):
        assert engine == "openpyxl"
        return read_excel(*arguments, engine=engine, **options)

    monkeypatch.setattr(pd, "read_excel", of_pandas_2_0)
    assert sm2ts.read_records(tmp_path / f"a.{suffix}").to_dict() == frame.to_dict()

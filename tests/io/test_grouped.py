import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts

EDGES, COUNTS = [0, 1, 5, 40, 85, 110], [30, 12, 150, 4000, 2500]
LABELS = ["0", "1-4", "5-39", "40-84", "85+"]


def rows(labels=LABELS, counts=COUNTS):
    return "".join(f'"{label}",{count}\n' for label, count in zip(labels, counts))


@pytest.fixture
def read(tmp_path):
    def reader(content, **options):
        (tmp_path / "table.csv").write_text(content, encoding="utf-8")
        return sm2ts.read_grouped(tmp_path / "table.csv", **options)

    return reader


def assert_plain(table):
    assert_array_equal(table["edges"], EDGES)
    assert_array_equal(table["counts"], COUNTS)


@pytest.mark.parametrize(
    "labels",
    [
        ["0", "1_4", "5_39", "40_84", "85+"],
        ["Y_LT1", "Y1-4", "Y5-39", "Y40-84", "Y_GE85"],
        ["[0]", "[1-4]", "[5-39]", "[40-84]", "[85+]"],
        ["[0,1)", "[1,5)", "[5,40)", "[40,85)", "[85,Inf)"],
        ["0", "1-4", "5-39", "40-84", ">84"],
        ["Under 1", "1-4", "5-39", "40-84", "over 85"],
        [
            "Less than 1 year",
            "From 1 to 4 years",
            "From 5 to 39 years",
            "40-84",
            "85 years or over",
        ],
    ],
)
def test_labels(read, labels):
    assert_plain(read("age,deaths\n" + rows(labels)))


@pytest.mark.parametrize("title", ["Deaths by age, 2014\n\n", "Deaths\n"])
def test_titles(read, title):
    assert_plain(read(f"{title}age,deaths\n{rows()}"))


@pytest.mark.parametrize(
    "foot",
    ["Total,6692", "Not Stated,12", "\nSource: Statistics Sweden", "Source: an office, 2020"],
)
def test_other_rows_are_left_out_with_a_note(read, foot):
    with pytest.warns(ValueWarning, match="left out|skipped") as caught:
        assert_plain(read(f"age,deaths\n{rows()}{foot}\n"))
    assert len(caught) == 1


def test_a_total_is_checked(read):
    with pytest.warns(ValueWarning) as caught:
        read(f"age,deaths\n{rows()}Total,7000\n")
    assert "sum to 6,692, but its total is 7,000" in str(caught[0].message)


@pytest.mark.parametrize("mark", ["-", "Suppressed"])
def test_a_mark_is_never_guessed(read, mark):
    content = "age,deaths\n" + rows(counts=[30, mark, 150, 4000, 2500])
    with pytest.raises(ValueError, match=f"'{mark}' on line 3.*zero=.*missing="):
        read(content)
    assert read(content, zero=[mark])["counts"].iloc[1] == 0
    assert np.isnan(read(content, missing=[mark])["counts"].iloc[1])


def test_thousands_are_questioned(read):
    content = "age,dead\n60-64,1.098\n65-69,1.572\n70+,2.529\n"
    with pytest.raises(ValueError, match="decimal="):
        read(content)
    assert read(content, decimal=",")["counts"].tolist() == [1098, 1572, 2529]


def test_wide_tables(read):
    body = "".join(f"{label},{count},{count + 1}\n" for label, count in zip(LABELS, COUNTS))
    years = read(",2018,2019\n" + body)["counts"]
    assert_array_equal(years, np.add.outer(COUNTS, [0, 1]))
    assert (years.index.name, list(years.columns)) == ("age", [2018, 2019])
    sexes = "Deaths by age, sex, 2014\n\nage,F,M\n" + body
    assert_plain(read(sexes, part="F"))
    with pytest.raises(ValueError, match="part=.*'F', 'M'"):
        read(sexes)


def test_the_human_mortality_databases_layout(read):
    lines = [
        f"  {y}   {label:>8} {n:10.2f} {n:10.2f} {2 * n:10.2f}"
        for y in (1990, 1991)
        for label, n in zip(LABELS, COUNTS)
    ]
    title = "Utopia, Deaths (5x1), \tLast modified: 01 Jan 2020;  Methods v6"
    table = read(
        "\n".join([title, "", "  Year  Age   Female   Male  Total", *lines, ""]), part="Male"
    )
    assert_array_equal(table["counts"], np.transpose([COUNTS] * 2))


def test_the_layout_of_cdc_wonder(read):
    head = '"Notes"\t"Age Group"\t"Age Group Code"\tDeaths\tPopulation\tCrude Rate\n'
    body = "".join(f'\t"{a} years"\t"{a}"\t{n}\t9000\tUnreliable\n' for a, n in zip(LABELS, COUNTS))
    foot = '"Total"\t\t\t6692\t45000\t1.5\n'
    foot += '"---"\n"Dataset: Invented, 1999-2020"\n"---"\nCaveats:\n"1. None."\n'
    with pytest.warns(ValueWarning, match="left out|skipped"):
        table = read(head + body + foot, exposure="population")
    assert_plain(table)
    assert table["exposure"].tolist() == [9000] * 5


def test_an_open_group_that_moves(read):
    long = pd.DataFrame(
        [(2000, "50-59", 20), (2000, "60-69", 40), (2000, "70+", 90)]
        + [
            (year, *row)
            for year in (2001, 2002)
            for row in (("50-59", 22), ("60-69", 41), ("70-79", 50), ("80+", 45))
        ],
        columns=["year", "age", "deaths"],
    )
    frame = sm2ts.PenalizedCompositeLink(**read(long.to_csv(index=False), end=100)).fit().to_frame()
    assert_allclose(frame.query("age >= 70").groupby("year")["count"].sum(), [90, 95, 95])


def test_eurostats_open_group_starts_after_the_last_count(read):
    lines = ["sex,age,TIME_PERIOD,OBS_VALUE"]
    for year, counts in {2019: [10, 11, "", "", 40], 2020: [10, 11, 12, 13, 20]}.items():
        ages = ["Y_LT1", "Y1", "Y2", "Y3", "Y_OPEN"]
        lines += [f"T,{age},{year},{count}" for age, count in zip(ages, counts)]
    assert_array_equal(read("\n".join(lines[:6]))["edges"], [0, 1, 2, 110])
    assert_array_equal(read("\n".join(lines[:1] + lines[6:]))["edges"], [0, 1, 2, 3, 4, 110])
    assert read("\n".join(lines))["counts"].sum().tolist() == [61, 66]


@pytest.mark.parametrize(("subtotal", "n_warnings"), [(0, 1), (5, 2)])
def test_subtotals_are_checked_and_left_out(read, subtotal, n_warnings):
    lines = ["Notes,Age Group,Year,Deaths"]
    for label, count in zip(LABELS, COUNTS):
        lines += [f",{label},{year},{count}" for year in (2019, 2020)]
        lines.append(f"Total,{label},,{2 * count + subtotal}")
    with pytest.warns(ValueWarning) as caught:
        table = read("\n".join([*lines, f"Total,,,{2 * sum(COUNTS)}"]))
    assert_array_equal(table["counts"], np.transpose([COUNTS] * 2))
    assert len(caught) == n_warnings


def test_years_over_sexes(read):
    body = "".join(f"{a},{n},{n + 1},{n + 2},{n + 3}\n" for a, n in zip(LABELS, COUNTS))
    table = read(",2018,,2019,\nAge,Men,Women,Men,Women\n" + body, part="Women")
    assert_array_equal(table["counts"], np.add.outer(COUNTS, [1, 3]))
    assert list(table["counts"].columns) == [2018, 2019]

"""What makes a figure fit for print: numbers at risk, colours, units, legends and labels."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

import sm2ts
from benchmarks import illness
from tests.graphics.test_plots import drawn, of_type
from tests.invariants.cases import CASES, in_spells, people
from tests.states import examples


def legend_of(figure):
    return [" ".join(text.get_text().split()) for text in figure.legends[0].get_texts()]


def at_risk(panel):
    """Each row's label, and its numbers by time."""
    rows = {}
    for text in panel.texts[1:]:
        if text.get_horizontalalignment() == "right":
            row = rows[text.get_text()] = {}
        else:
            row[text.xy[0]] = int(text.get_text().replace(",", ""))
    return rows


def followed(times, exits, weights=1):
    return {time: ((exits >= time) * weights).sum() for time in times}


def test_numbers_at_risk_by_group(sex_fit, mgus2):
    figure = sex_fit.plot_survival(by="sex", s=20, observed=True, at_risk=True)
    (panel,) = drawn(figure)
    fitted = mgus2.dropna(subset="hgb")
    ticks = [0, 5, 10, 15, 20]
    assert list(panel.get_xticks()) == ticks
    assert at_risk(panel) == {sex: followed(ticks, x) for sex, x in fitted.groupby("sex")["years"]}
    assert all(
        figure.bbox.contains(*t.get_window_extent().min) for t in panel.texts if t.get_text()
    )
    women = panel.lines[0]
    steps = next(line for line in panel.lines if line.get_drawstyle() == "steps-post")
    expected = sex_fit.survival(fitted.query("sex == 'F'"), s=women.get_xdata(), average=True)
    assert_allclose(women.get_ydata(), expected["estimate"].where(expected["supported"]))
    assert steps.get_ydata()[1] == pytest.approx(
        1 - (fitted.query("sex == 'F'")["months"] == 1).mean(), abs=0.005
    )


def test_numbers_at_risk_near_an_age_and_on_both_sides(sex_fit, mgus2):
    fitted = mgus2.dropna(subset="hgb")
    (panel,) = sex_fit.plot_survival(u=[60, 80], observed=5, at_risk=True).axes
    for age in (60, 80):
        near = fitted[(fitted["age"] - age).abs() <= 5]
        assert at_risk(panel)[f"age {age}"] == followed(panel.get_xticks(), near["years"])
    sides = {"sex": "M"}, {"sex": "F"}
    (panel,) = sex_fit.plot_contrast(*sides, "survival", measure="ratio", at_risk=True).axes
    assert panel.get_yscale() == "log"
    assert {sex: row[0] for sex, row in at_risk(panel).items()} == dict(
        fitted["sex"].value_counts()
    )


def test_numbers_at_risk_count_frequencies_and_late_entry_but_not_spells():
    data = people()
    results = CASES["excess"].fit(
        in_spells(data), weights="w", weight_type="frequency", id="person"
    )
    (panel,) = results.plot_net_survival(at_risk=True).axes
    (row,) = at_risk(panel).values()
    for time, count in row.items():
        has_entered = (data["start"] < time) | (data["start"] == 0)
        assert count == data["w"][has_entered & (data["time"] >= time)].sum()


def test_numbers_at_risk_in_each_state():
    data = illness.histories(300, 0)
    results = examples.fit(data)
    rows = at_risk(results.plot_states(at_risk=True).axes[0])
    assert rows["start"] == followed(rows["start"], data["ill_time"])
    figure = results.plot_survival(observed=True, at_risk=True)
    (alive,) = at_risk(figure.axes[0]).values()
    assert alive == followed(alive, data["dead_time"])
    assert alive == {time: rows["start"][time] + rows["ill"][time] for time in alive}
    steps = figure.axes[0].lines[-1]
    assert np.interp(4, *steps.get_data()) == pytest.approx(
        (data["dead_time"] > 4).mean(), abs=0.01
    )
    (panel,) = results.plot_contrast(("ill", "dead"), ("start", "dead"), u=60, entered=2).axes
    assert (panel.get_xlim()[0], panel.get_ylabel()) == (2, "Hazard ratio")


def test_colours_by_position_and_by_label(sex_fit):
    def colours(**options):
        panel = sex_fit.plot_survival(u=[60, 80], **options).axes[0]
        return [to_hex(line.get_color()) for line in panel.lines if line.get_linestyle() == "-"]

    assert colours(colors=["red", "blue"]) == ["#ff0000", "#0000ff"]
    assert colours(colors="k") == ["#000000"] * 2
    assert colours(colors={80: "red"}) == [colours()[0], "#ff0000"]
    assert colours(cmap="Reds") != colours()
    for wrong, message in ((["red"], "one for each"), ({70: "red"}, "no 70"), ("rot", "no colour")):
        with pytest.raises(ValueError, match=message):
            colours(colors=wrong)


def test_colour_maps_and_rates_per_thousand(plain_fit):
    per_one, per_thousand = (
        plain_fit.plot_hazard(cause="death", cmap="gray", per=per) for per in (1, 1000)
    )
    (first,), (second,) = (of_type(each.axes[0], QuadMesh) for each in (per_one, per_thousand))
    assert second.cmap.name == "gray"
    assert_allclose(second.get_array(), 1000 * first.get_array())
    assert per_thousand.axes[-1].get_ylabel() == "Hazard per 1,000 person-years"
    with pytest.raises(ValueError, match="per= is for hazards"):
        plain_fit.plot_survival(per=1000)
    assert of_type(plain_fit.model.table.plot(cmap="gray").axes[0], QuadMesh)[0].cmap.name == "gray"
    rates = sm2ts.PenalizedCompositeLink([5, 9, 4], [0, 2, 5, 9], exposure=[50, 60, 20]).fit()
    (line,) = rates.plot(show="rate", per=1000, colors="red").axes[0].lines
    assert_allclose(line.get_ydata(), 1000 * rates.to_frame()["rate"])
    assert line.get_color() == "red"


def test_the_legend_names_each_kind_of_line(plain_fit):
    assert legend_of(plain_fit.plot_survival(u=80, observed=True, alpha=0.1)) == [
        "Fitted, 90% interval",
        "Fitted, few or no data",
        "Kaplan-Meier",
    ]
    assert legend_of(plain_fit.plot_cumulative_incidence(observed=True))[-1] == "Aalen-Johansen"


@pytest.mark.parametrize("options", [{"standard": "icss1"}, {"average": True}, {"observed": True}])
def test_an_average_is_drawn_over_the_given_times(plain_fit, mgus2, options):
    times = np.linspace(0, 5, 11)
    figure = plain_fit.plot_survival(s=times, **options)
    expected = plain_fit.survival(mgus2, s=times, average=True, standard=options.get("standard"))
    assert_allclose(figure.axes[0].lines[0].get_xydata(), expected[["s", "estimate"]])
    assert ("Standardized to ICSS 1" in legend_of(figure)) == ("standard" in options)


def test_an_average_at_one_time_still_runs_along_u(plain_fit, mgus2):
    (panel,) = plain_fit.plot_survival(s=5, average=True, data=mgus2[:3]).axes
    assert panel.get_xlabel() == "age at the start"


def test_pooled_fits_are_drawn_over_their_common_range(mgus2):
    data = mgus2[mgus2["age"].between(50, 90)]
    make = sm2ts.CompetingRisks.from_formula
    copies = (data.assign(age=data["age"].mask(data.index % 200 == 0, age)) for age in (95, 45))
    pooled = sm2ts.pool(make("years ~ 1", each, "cause", "age").fit(rho=1) for each in copies)
    assert pooled.plot_hazard().axes[0].get_xlim() == (50, 91)


def test_a_forest_plot_has_plain_labels_and_reference_rows():
    data = sm2ts.datasets.load_rotterdam().rename(columns={"chemo": "had chemo"})
    data["size"] = pd.Categorical(data["size"], ["<=20", "20-50", ">50"])
    right = "C(size, Treatment('20-50')) + np.log1p(nodes) + C(grade) * Q('had chemo')"
    model = sm2ts.TwoTimeScalePoissonGAM.from_formula(f"years ~ {right}", data, "death", "age")
    results = model.fit(rho=10)
    (panel,) = drawn(results.plot_hazard_ratios(colors="black"))
    labels = [label.get_text() for label in panel.get_yticklabels()]
    assert labels == [
        "size: <=20",
        "size: 20-50 (reference)",
        "size: >50",
        "grade: 2 (reference)",
        "grade: 3",
        "log1p(nodes)",
        "had chemo",
        "grade: 3 \u00d7 had chemo",
    ]
    ratios, references, _ = panel.lines
    assert list(ratios.get_ydata()) == [0, 2, 4, 5, 6, 7]
    assert references.get_xydata().tolist() == [[1, 1], [1, 3]]
    first = results.hazard_ratios().iloc[0]
    assert panel.texts[0].get_text() == "{:.2f} ({:.2f} to {:.2f})".format(*first.iloc[:3])


def test_no_axis_can_be_read_as_seconds(plain_fit):
    from_arrays = sm2ts.LexisTable([[3, 1]], [[9.0, 7.0]], [60, 70], [0, 1, 2])
    assert plain_fit.plot_survival(u=70).axes[0].get_xlabel() == "years of follow-up"
    assert from_arrays.plot().axes[0].get_ylabel() == "time since the start"


def test_times_in_titles_have_their_unit(plain_fit, mgus2):
    figure = plain_fit.plot_calibration(mgus2, s=5, given=1)
    assert figure.axes[0].get_title() == "death by 5 years"
    assert "for those at risk at 1 year" in [text.get_text() for text in figure.texts]
    figure = plain_fit.plot_survival(u=70, given=2)
    assert "given no event by 2 years" in [text.get_text() for text in figure.texts]


def test_the_ticks_of_a_log_axis_follow_new_limits(plain_fit):
    (panel,) = plain_fit["death"].plot_hazard(u=70).axes
    panel.set_ylim(0.001, 10)
    assert_allclose(panel.get_yticks(), [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10])

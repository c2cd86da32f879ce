import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import PathCollection, QuadMesh
from numpy.testing import assert_allclose

import sm2ts
from tests.models.test_hazard import both


@pytest.fixture(autouse=True)
def style_is_untouched():
    before = dict(plt.rcParams)
    yield
    assert dict(plt.rcParams) == before


def drawn(figure):
    """The panels, without colour bars, after rendering."""
    figure.savefig(io.BytesIO(), dpi=30)
    return [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]


def of_type(axes, kind):
    return [artist for artist in axes.collections if isinstance(artist, kind)]


def test_surfaces_share_a_scale_and_fade_extrapolation(plain_fit):
    panels = drawn(plain_fit.plot_hazard(plane="ts"))
    assert [(p.get_title(), p.get_xlabel()) for p in panels] == [
        (c, "age + years") for c in plain_fit
    ]
    (first,), (second,) = (of_type(panel, QuadMesh) for panel in panels)
    assert first.norm is second.norm
    assert first.get_array().reshape(73, 61)[36, 5] == pytest.approx(
        plain_fit["death"].hazard(u=60.5, s=first.get_coordinates()[36, 5, 1])["estimate"][0]
    )
    assert panels[0].get_yscale() == "function"
    assert panels[0].figure.axes[-1].get_ylabel() == "Hazard per year"
    veil = panels[0].patches[0].get_path()
    assert list(veil.contains_points([(65.1, 5.1), (120.1, 30.1)])) == [False, True]


def test_curves_show_the_estimates_on_given_axes(sex_fit):
    figure, axes = plt.subplots()
    assert sex_fit.plot_survival(u=70, covariates={"sex": "M"}, ax=axes) is figure
    s, found = axes.lines[0].get_data()
    expected = sex_fit.survival(u=70, s=s, covariates={"sex": "M", "hgb": 13.5})
    assert_allclose(found, expected["estimate"].where(expected["supported"]))
    assert "sex = M, hgb = 13.5" in axes.get_title()
    with pytest.raises(ValueError, match="2 panels but ax has 1"):
        sex_fit.plot_hazard(ax=axes)


def test_a_contrast_is_centred_and_marks_clear_effects(sex_fit):
    panels = drawn(sex_fit.plot_contrast({"sex": "M"}, {"sex": "F"}))
    norm = of_type(panels[0], QuadMesh)[0].norm
    assert norm.vmin * norm.vmax == pytest.approx(1)
    assert [len(of_type(panel, PathCollection)[0].get_offsets()) > 0 for panel in panels] == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    "method, options, count",
    [
        ("plot_hazard", {"show": "se", "log": False}, 4),
        ("plot_hazard", {"t": [70, 105]}, 4),
        ("plot_hazard", {"s": 2, "plane": "ts"}, 2),
        ("plot_survival", {}, 2),
        ("plot_cumulative_incidence", {"u": [60, 95], "observed": True, "given": 1}, 4),
        ("plot_cumulative_incidence", {"u": [60, 70, 80], "stacked": True}, 6),
        ("plot_contrast", {"a": "yes", "b": "no", "quantity": "years_lost", "u": 60}, 2),
        ("plot_selection", {}, 4),
        ("plot_check_fit", {}, 6),
    ],
)
def test_each_picture_has_its_panels(stratified_fit, method, options, count):
    panels = drawn(getattr(stratified_fit, method)(**options))
    assert len(panels) == count
    assert all(panel.has_data() for panel in panels)


def test_the_forest_plot(sex_fit, plain_fit):
    (panel,) = drawn(sex_fit.plot_hazard_ratios())
    assert_allclose(
        np.concatenate([line.get_xdata() for line in panel.lines[:2]]),
        sex_fit.hazard_ratios()["hazard_ratio"],
    )
    with pytest.raises(ValueError, match="no covariates"):
        plain_fit.plot_hazard_ratios()


def test_tables_and_ungrouped_counts(stratified_fit):
    assert [p.get_title() for p in drawn(stratified_fit.model.table.plot(plane="ts"))] == [
        "exposure",
        "cancer",
        "other",
    ]
    counts = np.array([[5, 6, 7], [9, np.nan, 9], [4, 4, 3]])
    assert len(drawn(sm2ts.PenalizedCompositeLink(counts, [0, 2, 5, 9]).fit().plot())) == 2
    results = sm2ts.PenalizedCompositeLink(counts[:, 0], [0, 2, 5, 9]).fit()
    assert_allclose(drawn(results.plot())[0].lines[0].get_ydata(), results.ungrouped(False))
    assert len(drawn(results.plot_selection())) == 1


def test_labels_are_not_read_as_mathematics(mgus2):
    data = mgus2.assign(sex=mgus2["sex"].map({"F": r"$\nosuch{$", "M": "_hidden"}))
    figure = both(data, strata="sex", n_splines=5).fit().plot_survival(u=70)
    drawn(figure)
    assert [text.get_text().strip() for text in figure.legends[0].get_texts()[:2]] == [
        r"\$\nosuch{\$",
        "_hidden",
    ]

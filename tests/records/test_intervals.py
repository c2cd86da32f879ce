"""The two ends of censoring intervals, and the column `after`."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts


def at_visits(n_visits, n=2000):
    """Times with a mean of 4, in R's coding."""
    rng = np.random.default_rng(3)
    time = rng.exponential(4, n)
    visits = np.cumsum(rng.uniform(0.5, 2.5, (n, n_visits)), axis=1)
    ends = np.pad(visits, ((0, 0), (1, 1)), constant_values=np.nan)
    passed = (visits < time[:, None]).sum(axis=1)
    left, right = ends[range(n), passed], ends[range(n), passed + 1]
    return pd.DataFrame({"age": rng.uniform(50, 80, n), "left": left, "right": right})


ENDS = at_visits(5)


def model(data, time="time", after="after", **options):
    return sm2ts.TwoTimeScalePoissonGAM.from_formula(
        f"{time} ~ 1", data, "event", "age", after=after, n_splines=5, **options
    )


def test_rs_coding_gives_the_true_survival():
    data = sm2ts.add_intervals(ENDS, left="left", right="right")
    curve = model(data).fit().survival(data, s=[0.5, 1, 2], average=True)
    assert (abs(curve["estimate"] - np.exp(-curve["s"] / 4)) < 2 * curve["se"]).all()


@given(st.lists(st.tuples(st.floats(0, 50), st.floats(0, 5), st.booleans(), st.booleans())))
def test_every_spelling_of_an_open_end_is_the_same(rows):
    start, length, has_left, has_right = np.array(rows).reshape(-1, 4).T
    has_left = np.maximum(has_left, 1 - has_right)
    frames = []
    for no_left, no_right in [(np.nan, np.nan), (0, np.inf), (-np.inf, np.nan)]:
        left = np.where(has_left, start, no_left)
        right = np.where(has_right, start + length, no_right)
        frames.append(sm2ts.add_intervals({"l": left, "r": right}, "l", "r").iloc[:, 2:])
        assert_array_equal(frames[-1], frames[0])
    assert_array_equal(frames[0]["event"], has_right)
    assert_array_equal(frames[0]["time"], start + length * has_right)


def test_odd_ends():
    with pytest.raises(ValueError, match="'r' is before 'l' in 1 row: 2 at index 1"):
        sm2ts.add_intervals({"l": [1, 3], "r": [2, 2]}, "l", "r")
    with pytest.raises(ValueError, match="'l' is negative"):
        sm2ts.add_intervals({"l": [-1], "r": [2]}, "l", "r")
    ends = pd.DataFrame({"time": [1, None], "time2": [2, None]}, dtype="Int64")
    with pytest.warns(ValueWarning, match="'time' are replaced"):
        data = sm2ts.add_intervals(ends, "time", "time2")
    assert_array_equal(data["time"], [2, np.nan])
    assert ends["time"][0] == 1


@pytest.mark.parametrize("ends", [ENDS, at_visits(1)])
def test_a_missing_left_end_is_questioned(ends):
    data = ends.assign(event=ends["right"].notna(), time=ends["right"].fillna(ends["left"]))
    with pytest.warns(ValueWarning, match="makes their times exact.*add_intervals"):
        model(data, after="left")


def test_an_open_right_end_names_the_remedy():
    data = ENDS.assign(event=ENDS["right"].notna(), left=ENDS["left"].fillna(0))
    with pytest.raises(ValueError, match="'right' is infinite.*add_intervals"):
        model(data.fillna({"right": np.inf}), "right", "left")
    with pytest.warns(ValueWarning) as caught:
        model(data, "right", "left")
    assert "add_intervals" in str(caught[0].message)


@pytest.mark.parametrize("unused", [-1, 99, np.inf])
def test_after_is_not_read_for_censored_rows(unused):
    data = sm2ts.add_intervals(ENDS[:400], "left", "right")
    filled = data.fillna({"after": unused})
    assert_array_equal(model(filled).fit(rho=10).params, model(data).fit(rho=10).params)


def test_a_start_of_zero_is_the_entry():
    data = sm2ts.add_intervals(ENDS[:400], "left", "right").assign(start=0.25)
    from_entry = data.assign(after=data["after"].clip(lower=0.25))
    fits = [model(each, entry="start").fit(rho=10) for each in (data, from_entry)]
    assert_allclose(fits[0].params, fits[1].params)

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import mannwhitneyu
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from benchmarks import prognosis

REFERENCE = Path(__file__).parents[1] / "reference"
NUMBERS = ["estimate", "se", "lower", "upper"]


def scored(data, risk="risk_5", s=5, **options):
    return sm2ts.assess(data, "years", "cause", risk, s, **{"cause": 1} | options)


@pytest.fixture
def data():
    """Times and risks are rounded, so that both have ties."""
    rows = prognosis.with_risks(300).round({"risk_5": 2, "years": 1})
    return rows.assign(w=1 + rows.index % 3)


@pytest.mark.parametrize("name", ["mgus2", "rotterdam"])
def test_scores_are_those_of_riskregression(name):
    data = pd.read_csv(REFERENCE / f"{name}_risks.csv")
    keys = ["model", "s", "measure"]
    expected = pd.read_csv(REFERENCE / "scores.csv").query("data == @name").set_index(keys)
    risks = {model: [f"{model}_5", f"{model}_10"] for model in ("risk", "age_only")}
    table = sm2ts.assess(data, time="time", status="status", risk=risks, s=[5, 10], cause=1)
    found = table.set_index(keys).loc[expected.index]
    assert_allclose(found["estimate"], expected["estimate"], atol=1e-12, rtol=0)
    for column, tolerance in {"se": 2e-4, "lower": 2e-4, "upper": 2e-4, "pvalue": 1e-3}.items():
        known = expected[column].notna()
        assert_allclose(found[column][known], expected[column][known], rtol=tolerance)


def test_without_censoring_they_are_their_definitions(data):
    data = data.query("cause > 0")
    risk = data["risk_5"]
    case = (data["years"] <= 5) & (data["cause"] == 1)
    errors = (case - risk) ** 2
    auc = mannwhitneyu(risk[case], risk[~case]).statistic / case.sum() / (~case).sum()
    table = scored(data, censored=[])
    assert list(table.columns) == ["cause", "s", "measure", *NUMBERS]
    assert tuple(table["measure"]) == prognosis.MEASURES
    plain = [errors.mean(), 1 - errors.mean() / case.var(ddof=0), auc, case.sum() / risk.sum()]
    assert_allclose(table["estimate"], plain)
    assert table["se"][0] == pytest.approx(errors.sem())


def test_errors_are_the_infinitesimal_jackknife(data):
    data = data[:70]

    def table(weights):
        return scored(data, weights=weights, weight_type="sampling")

    weights = data["w"].to_numpy(float)
    base = table(weights)
    moved = [table(weights * (1 + 1e-6 * row))["estimate"] for row in np.eye(len(data))]
    slopes = (np.array(moved) - base["estimate"].to_numpy()) / 1e-6
    assert_allclose(base["se"], np.sqrt((slopes**2).sum(axis=0) * 70 / 69), rtol=1e-4)


@given(strategies.integers(0, 10**6), strategies.floats(0.01, 100))
def test_the_form_of_the_rows_does_not_matter(seed, unit):
    data = prognosis.cohort(120, seed).round({"years": 1})
    data = data.assign(risk_5=prognosis.true_risk(data, 5).round(1), w=data.index % 4)
    repeated = data.loc[data.index.repeat(data["w"])].sample(frac=1, random_state=seed)
    assert_frame_equal(scored(data, weights="w"), scored(repeated))
    sampled = [scored(data, weights=data["w"] * k, weight_type="sampling") for k in (1, unit)]
    assert_frame_equal(*sampled)


@pytest.mark.filterwarnings("ignore:The risks of .reversed. look like")
@given(strategies.integers(0, 10**6))
def test_the_auc_depends_on_the_order_alone(seed):
    data = prognosis.cohort(150, seed)
    risk = prognosis.true_risk(data, 5).round(2)
    table = scored(
        data, {"plain": risk, "squared": risk**2, "reversed": 1 - risk, "flat": 0 * risk}
    )
    auc = table[table["measure"] == "auc"].set_index("model")["estimate"]
    assert auc["squared - plain"] == 0
    assert auc["plain"] + auc["reversed"] == pytest.approx(1)
    assert auc["flat"] == pytest.approx(0.5)


def test_every_way_to_give_risks(data):
    columns = ["risk_5", "risk_10"]
    expected = scored(data, columns, [5, 10])
    series = [data[name] for name in columns]
    for risk in (data[columns], data[columns].to_numpy(), series, data[columns][::-1]):
        assert_frame_equal(scored(data, risk, [5, 10]), expected)
    for risk in (["risk_5"], data["risk_5"], data["risk_5"].tolist(), data[["risk_5"]]):
        assert_frame_equal(scored(data, risk), expected[:4])
    in_months = data.assign(years=12 * data["years"]).to_dict("list")
    assert_frame_equal(scored(in_months, time_unit="months"), expected[:4])


def test_a_landmark_takes_those_at_risk_then(data):
    expected = scored(data.query("years > 2"))
    assert_frame_equal(scored(data, given=2), expected)
    data["entry"] = (data["years"] * (data.index % 2) / 2).clip(upper=3)
    with pytest.raises(ValueError, match="people enter late.*given="):
        scored(data, entry="entry")
    with pytest.warns(ValueWarning, match="people enter after given=2"):
        found = scored(data, entry="entry", given=2)
    assert_frame_equal(found, scored(data.query("entry <= 2 < years")))


def test_a_spell_has_its_own_risk_and_its_persons_outcome(data):
    data = data.query("years > 0").reset_index()
    cut = data["years"] / 2
    spells = pd.concat([data.assign(entry=0.0, years=cut, cause=0), data.assign(entry=cut)])
    spells["risk_5"] *= np.where(spells["entry"] > 0, 0.5, 1)
    assert_frame_equal(scored(spells, entry="entry", id="index"), scored(data))
    at_two = data.assign(risk_5=data["risk_5"] * np.where(cut <= 2, 0.5, 1))
    assert_frame_equal(scored(spells, entry="entry", id="index", given=2), scored(at_two, given=2))


def test_two_rows_of_one_id_are_no_more_than_one(data):
    twice = pd.concat([data, data]).reset_index()
    assert_frame_equal(scored(twice, id="index"), scored(data))


def test_all_models_are_scored_on_the_same_rows(data):
    other = data["risk_10"].mask(data.index < 3)
    data.loc[7, "years"] = np.nan
    with pytest.warns(ValueWarning, match="4 rows with a missing value"):
        table = scored(data, {"a": "risk_5", "b": other})
    assert table.attrs == {"people": 296, "left_out": {"missing": 4, "outside the splines": 0}}
    assert_frame_equal(table[:4][NUMBERS], scored(data[3:].dropna())[NUMBERS])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"risk": "x"}, r"'x' lies outside \[0, 1\]"),
        ({"risk": "risk_5", "s": [5, 10]}, "risk has 1 column, but s has 2 times"),
        ({"risk": np.zeros(5)}, "risk has 5 values but data has 300 rows"),
        ({"risk": "risk5"}, "Did you mean 'risk_5'"),
        ({"risk": {}}, "empty dict"),
        ({"risk": np.full(300, np.nan)}, "No row can be scored: 300 lack a value"),
        ({"s": 30}, "beyond the follow-up, which ends at 14"),
        ({"s": 0}, "must be after the start"),
        ({"s": 2, "given": 3}, "must be after the start, 3"),
        ({"given": "x"}, "given must be one time"),
        ({"s": 30, "given": 20}, "Nobody is at risk at s = 20"),
        ({"s": 1.01, "given": 1}, "There are no cases"),
        ({"cause": None}, "several causes"),
        ({"cause": 3}, "no events of cause 3"),
        ({"alpha": 95}, "alpha must lie"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(ValueError, match=message):
        scored(data, **options)


def test_horizons_that_cannot_be_weighted(data):
    with pytest.raises(ValueError, match="chance of being followed so long is 0.00%"):
        scored(data, s=data["years"].max())
    cases = data.query("cause == 1")
    with pytest.raises(ValueError, match="no controls"):
        scored(cases, s=cases["years"].max())


def test_survival_given_as_risk():
    data = prognosis.with_risks(1000)
    with pytest.warns(ValueWarning, match="The risks of 'b' look like probabilities of survival"):
        scored(data, {"a": "risk_5", "b": 1 - data["risk_5"]})
    with pytest.warns(ValueWarning, match="The risks look like"):
        scored(data, np.full(1000, 1 - data["risk_5"].mean()))
    noise = np.random.default_rng(0).random(1000)
    assert len(scored(data, {"noise": noise, "too high": data["risk_5"] ** 0.2})) == 12


def test_times_within_rounding_of_a_landmark_are_on_it():
    data = sm2ts.datasets.load_rotterdam().eval("risk = 1 - 0.85 / (1 + nodes / 10)")
    data["clean"] = np.ceil(data["years"] * 10) / 10
    start = data["age"] + data["pid"] % 10 / 10
    data["noisy"] = (start + data["clean"]).round(1) - start
    data["entry"] = np.where((data["clean"] > 2) & (data.index % 2), (start + 1.3) - start, 0)
    expected = sm2ts.assess(data, "clean", "death", "risk", 5, given=1.3)
    found = sm2ts.assess(data, "noisy", "death", "risk", 5, given=1.3, entry="entry")
    assert found.attrs["people"] == (data["clean"] > 1.31).sum() == 2866
    assert_frame_equal(found, expected)

"""Scores, calibration and cross-validation of our own models."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.duration.survfunc import CumIncidenceRight
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning

import sm2ts
from benchmarks import prognosis
from tests.invariants.cases import CASES, LIFE, SMALL, in_spells, people

NUMBERS = ["estimate", "se", "lower", "upper"]
FIXED = {"u_edges": np.arange(40, 81, 5), "s_edges": np.arange(16), "n_splines": (4, 5)}


def model_of(data, formula="years ~ x", **options):
    return sm2ts.CompetingRisks.from_formula(formula, data, "cause", "age", **FIXED | options)


def by_hand(data, risk, s=5, **options):
    return sm2ts.assess(data, "years", "cause", risk, s, **options)


def risk_of(results, data, **options):
    return results.cumulative_incidence(data, **{"s": 5} | options)["estimate"].to_numpy()


def assert_same(found, expected):
    assert_allclose(found[NUMBERS], expected[NUMBERS], atol=2e-6)


@pytest.fixture(scope="module")
def training():
    return prognosis.cohort(500, 0)


@pytest.fixture(scope="module")
def results(training):
    return model_of(training).fit()


@pytest.fixture
def others():
    return prognosis.cohort(600, 1)


@pytest.mark.parametrize("given", [None, 2])
def test_results_are_scored_by_their_incidence(results, others, given):
    table = results.assess(others, s=[3, 5], given=given).set_index(["cause", "s"])
    for cause in (1, 2):
        risk = risk_of(results, others, cause=cause, given=given)
        assert_same(table.loc[cause, 5], by_hand(others, risk, cause=cause, given=given))
        assert_same(table.loc[cause, 5], by_hand(others, results, cause=cause, given=given))


def test_many_people_are_scored_as_few_are(results):
    many = prognosis.cohort(12_000, 2)
    risk = np.concatenate(
        [risk_of(results, many[k : k + 2000], cause=1) for k in range(0, 12_000, 2000)]
    )
    assert_same(results.assess(many, 5, cause=1), by_hand(many, risk, cause=1))


def test_equal_risks_stay_tied(training):
    results = model_of(training, "years ~ 1", surface="s").fit()
    table = results.assess(prognosis.cohort(5000, 3), 5).query("measure == 'auc'")
    assert_allclose(table[["estimate", "se"]], [[0.5, 0]] * 2, atol=1e-12)
    assert len(results.calibration(training, 5, cause=1)) == 1
    assert len(results.calibration(training, 5, cause=1, smooth=True)) == 1


def test_one_cause_alone(results, others):
    assert_same(
        results[1].assess(others, 5, competing=[results[2]]), results.assess(others, 5, cause=1)
    )
    with pytest.warns(SpecificationWarning, match="net risk"):
        net = results[1].assess(others, 5)
    censored = others.assign(cause=others["cause"] == 1)
    assert_same(net, by_hand(censored, risk_of(results[1], others, competing=[])))


def test_an_excess_hazard_predicts_death():
    data = people()
    model = sm2ts.ExcessHazard.from_formula("time ~ x", data, "died", "age", LIFE, "year", **SMALL)
    results = model.fit()
    risk = 1 - results.survival(data, s=3)["estimate"]
    assert_same(results.assess(data, 3), sm2ts.assess(data, "time", "died", risk, 3))
    with pytest.raises(ValueError, match="causes are unseen"):
        results.assess(data, 3, cause="excess")


def test_pooled_saved_and_bootstrapped_results(results, training, others):
    with pytest.warns(ValueWarning, match="number of rows"):
        pooled = sm2ts.pool([results, model_of(training[:300]).fit()])
    assert_same(
        pooled.assess(others, 5, cause=1),
        by_hand(others, risk_of(pooled, others, cause=1), cause=1),
    )
    file = io.BytesIO()
    results.save(file, remove_data=True)
    for same in (sm2ts.load(io.BytesIO(file.getvalue())), results.bootstrap(2)):
        assert_frame_equal(same.assess(others, 5), results.assess(others, 5))


def test_new_rows_are_read_as_the_fitted_ones(results, training, others):
    def recoded(data):
        labels = np.where(data["cause"] == 0, np.where(data.index % 3, "alive", "lost"), "1")
        return data.assign(
            days=365.25 * data["years"], cause=np.where(data["cause"] == 2, "2", labels)
        ).drop(columns="years")

    expected = results.assess(others, 5)
    for left, options in {"days": {"time_unit": "days"}, "I(days / 365.25)": {}}.items():
        model = model_of(recoded(training), f"{left} ~ x", censored=["alive", "lost"], **options)
        fit = model.fit()
        assert_same(fit.assess(recoded(others), 5), expected)
    moved = recoded(others).replace({"cause": {"lost": "moved"}})
    with pytest.raises(ValueError, match="has the labels 'moved'.*censored="):
        fit.assess(moved, 5)
    assert_same(fit.assess(moved, 5, censored=["alive", "moved"]), expected)
    with pytest.raises(ValueError, match="no column 'cause'"):
        results.assess(others.drop(columns="cause"), 5)


def test_rows_outside_the_splines_are_told_of(results, others):
    others.loc[[4, 9], "age"] = [30, 95]
    with pytest.warns(ValueWarning, match="2 rows whose u lies outside the splines.* 4, 9"):
        table = results.assess(others, 5)
    assert table.attrs["left_out"]["outside the splines"] == 2
    assert_same(table, results.assess(others.drop([4, 9]), 5))


def test_intervals_are_refused():
    data = people()
    model = CASES["intervals"].make(data, status="cause", u="age", after="seen")
    for scores in (lambda: model.fit().assess(data, 3), lambda: model.cross_validate(3)):
        with pytest.raises(ValueError, match="only within an interval"):
            scores()


# Calibration


def test_groups_have_their_aalen_johansen_estimate(results, others):
    table = results.calibration(others, 5, cause=1, n_groups=4)
    others["risk"] = risk_of(results, others, cause=1)
    for row, (_, group) in zip(
        table.itertuples(), others.groupby(pd.qcut(others["risk"], 4, False))
    ):
        estimate = CumIncidenceRight(group["years"], group["cause"])
        last = np.searchsorted(estimate.times, 5, "right") - 1
        assert (row.people, row.predicted) == pytest.approx((150, group["risk"].mean()))
        assert row.observed == pytest.approx(estimate.cinc[0][last])
        assert row.se == pytest.approx(estimate.cinc_se[0][last], rel=0.03)
        assert row.lower < row.observed < row.upper


def test_a_group_without_cases_or_follow_up(results, others):
    others["risk"] = risk_of(results, others, cause=1)
    group = pd.qcut(others["risk"], 10, False)
    others.loc[(group == 0) & (others["cause"] == 1), "cause"] = 2
    others.loc[(group == 1) & (others["years"] > 4), ["years", "cause"]] = 4, 0
    table = results.calibration(others, 5, cause=1)
    assert table["observed"][0] == table["lower"][0] == 0
    assert 0.05 < table["upper"][0] < 0.1  # about 3.84 / (3.84 + 50)
    assert table["observed"].isna().tolist() == [False, True] + [False] * 8
    assert results.plot_calibration(others, 5, cause=1).axes


def test_the_curve_finds_risks_that_are_too_extreme():
    """The model is told that x is twice what it is."""
    results = model_of(prognosis.cohort(4000, 4), s_edges=np.arange(17)).fit()
    many = prognosis.cohort(20_000, 5)
    doubled = many.assign(x=2 * many["x"])
    curve = results.calibration(doubled, 5, cause=1, smooth=True)
    risk = risk_of(results, doubled, cause=1)
    distances = np.abs(risk - curve["predicted"].to_numpy()[:, None])
    nearest = np.argpartition(distances, 100)[:, :100]
    truth = prognosis.true_risk(many, 5)[nearest].mean(axis=1)
    assert_allclose(curve["observed"], truth, atol=0.03)
    assert (curve["predicted"] - curve["upper"]).max() > 0.2


def test_the_plot_shows_the_tables(results, others):
    figure = results.plot_calibration(others, [3, 5], given=1)
    assert [panel.get_title() for panel in figure.axes][1] == "cause 1 by 5 years"
    _, curve, groups, *_ = figure.axes[1].lines
    for line, smooth in ((curve, True), (groups, False)):
        table = results.calibration(others, 5, cause=1, given=1, smooth=smooth)
        assert_allclose(line.get_xydata(), table[["predicted", "observed"]], atol=1e-6)


# Cross-validation


def test_folds_are_predicted_from_the_others(training):
    data = training.assign(site=np.resize(["a", "b", "c"], len(training)))
    risk = pd.Series(np.nan, data.index)
    for site, rows in data.groupby("site"):
        risk[rows.index] = risk_of(model_of(data[data["site"] != site]).fit("bic"), rows, cause=1)
    model = model_of(data)
    assert_allclose(model.cross_predict(5, "site", cause=1, criterion="bic")[5], risk, atol=2e-5)
    table = model.cross_validate(5, folds=data["site"], cause=1, criterion="bic")
    assert_allclose(table[NUMBERS], by_hand(data, risk, cause=1)[NUMBERS], atol=1e-4)


def test_noise_flatters_only_on_the_fitted_data():
    runs = pd.DataFrame([row for seed in range(3) for row in prognosis.noise(seed, 300)])
    means = runs.groupby("what")["share"].mean()
    assert means["apparent AUC"] > 0.65
    assert means["cross-validated AUC"] == pytest.approx(0.5, abs=0.05)


def test_the_seed_alone_decides_the_folds(training):
    model = model_of(training)
    expected = model.cross_validate(5, folds=3, rng=1)
    assert_same(model.cross_validate(5, folds=3, rng=1, n_jobs=2), expected)
    assert_same(pickle.loads(pickle.dumps(model)).cross_validate(5, folds=3, rng=1), expected)
    assert_same(model_of(training[::-1]).cross_validate(5, folds=3, rng=1), expected)
    assert not np.allclose(model.cross_validate(5, folds=3, rng=2)[NUMBERS], expected[NUMBERS])


@pytest.mark.parametrize(
    "name", ["competing", "terms", "frailty", "excess in groups", "age groups", "two steps"]
)
def test_people_are_validated_alike_in_any_form(name):
    case = CASES[name]
    data = people().assign(start=0.0)
    options = {"s": 3, "folds": 2, **case.curve_options}

    def scores(rows, **keywords):
        return case.make(rows, **case.columns, **keywords).cross_validate(**options)

    expected = scores(data, weights="w")
    assert_same(scores(data.loc[data.index.repeat(data["w"])]), expected)
    assert_same(scores(in_spells(data), weights="w", id="person"), expected)


@pytest.mark.parametrize("name", ["competing", "excess in groups", "age groups", "marginal hazard"])
def test_held_out_records_are_predicted_as_their_rows_are(name):
    """Each fold is a copy of the other, so its fit is that of the data."""
    case = CASES[name]
    data = people(600).assign(start=0.0)
    twice = pd.concat([data.assign(fold=0), data.assign(fold=1)], ignore_index=True)
    net = {"competing": []} if "competing" in case.curve_options else {}
    columns = case.columns | {"s_edges": np.arange(10)}
    held_out = case.make(twice, **columns).cross_validate(3, "fold", rho=30, **net)
    apparent = case.make(data, **columns).fit(rho=30).assess(data, 3, **net)
    assert_allclose(held_out["estimate"], apparent["estimate"], atol=2e-4)


def test_a_fold_may_hold_all_of_a_level(training):
    rare = training.index.isin(training.query("cause > 0").groupby("cause").head(1).index)
    data = training.assign(
        kind=np.where(rare, "rare", "usual"), fold=rare | (training.index % 2 == 0)
    )
    risks = model_of(data, "years ~ x + kind").cross_predict(5, "fold", cause=1)[5]
    plain = model_of(data).cross_predict(5, "fold", cause=1)[5]
    assert_allclose(risks[data["fold"]], plain[data["fold"]], atol=1e-3)


def test_held_out_risks_keep_the_rows_of_the_data(training, capsys):
    data = training.set_axis(training.index + 100)
    data.loc[103, "x"] = np.nan
    model = model_of(data)
    risks = model.cross_predict([3, 5], 2, cause=2, given=1, progress=True)
    assert "Folds" in capsys.readouterr().err
    assert risks.index.equals(data.index)
    assert risks[5].isna().equals(data["x"].isna() | (data["years"] <= 1))
    with pytest.warns(ValueWarning, match="1 row with a missing value"):
        again = by_hand(data, risks, [3, 5], cause=2, given=1)
    assert_same(again, model.cross_validate([3, 5], 2, cause=2, given=1))


def test_what_cannot_be_cross_validated(training, results):
    model = model_of(
        training.assign(one=1, pair=training.index // 2, start=0, half=training.index % 2),
        id="pair",
        entry="start",
    )
    single = training.assign(cause=training["cause"].mask(training.index == 0, 3))
    for message, call in {
        "folds must be a whole number of at least 2": lambda: model.cross_validate(5, 1),
        "more than the 250 people": lambda: model.cross_validate(5, 300),
        "two folds are needed": lambda: model.cross_validate(5, "one"),
        "differs within an id": lambda: model.cross_validate(5, "half"),
        "beyond the follow-up": lambda: model.cross_validate(50),
        "several causes": lambda: model.cross_predict(5),
        "have seen everybody": lambda: results[1].model.cross_validate(5, competing=[results[2]]),
        "Without fold [12]: .*[Cc]ause 3": lambda: model_of(single).cross_validate(5, 2),
        "from_formula": lambda: sm2ts.CompetingRisks.from_table(model.table).cross_validate(5),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()

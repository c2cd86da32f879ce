import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import sm2ts
from benchmarks.cohorts import net_truth, patients
from sm2ts.cli import main
from sm2ts.records.lives import Lives
from tests import dense
from tests.seer import export

US = sm2ts.datasets.load_life_table_us()
LIFE = sm2ts.LifeTable(US, by="sex")
COLUMNS = {"status": "died", "u": "age", "life_table": LIFE, "year": "year"}


def fit(data, right="1", **options):
    return sm2ts.ExcessHazard.from_formula(f"years ~ {right}", data, **COLUMNS | options).fit()


@pytest.fixture(scope="module")
def cohort():
    return patients(6000, 0)


@pytest.fixture(scope="module")
def results(cohort):
    return fit(cohort, "late")


def test_the_fit_is_the_dense_optimum_with_the_observed_information(cohort):
    data, u_edges, s_edges = cohort[:600], np.arange(40, 91, 10), np.arange(0, 11, 2)
    options = {"u_edges": u_edges, "s_edges": s_edges, "n_splines": 4}
    results = sm2ts.ExcessHazard.from_formula("years ~ late", data, **COLUMNS, **options).fit(rho=2)
    age, years, died = (data[name].to_numpy() for name in ("age", "years", "died"))
    record, j, k, y, time = dense.split(age, 0 * years, years, died, u_edges, s_edges)
    x = np.column_stack(
        [data["late"][record], dense.tensor_design(u_edges, s_edges, (4, 4))[j * 5 + k]]
    )
    keys = zip((age + years) // 1, (data["year"] + years) // 1, data["sex"])
    known = US.set_index(["age", "year", "sex"])["rate"][list(keys)].to_numpy()[record]
    penalty = np.pad(dense.tensor_penalty((4, 4), (2, 2)), (1, 0))
    penalty[0, 0] = 1e-4

    def objective(params):
        excess = np.exp(x @ params)
        return y @ np.log(known + excess) - time @ excess - params @ penalty @ params / 2

    params = results.params.to_numpy()
    assert_allclose(approx_fprime(params, objective, centered=True), 0, atol=1e-5)
    assert_allclose(np.linalg.inv(results.cov_params()), -approx_hess(params, objective), atol=2e-3)


@pytest.mark.parametrize("rate", [0, 1e-9])
def test_with_no_population_hazard_it_is_the_plain_model(cohort, rate):
    nothing = sm2ts.LifeTable(US.assign(rate=rate), by="sex")
    excess = fit(cohort, "late", life_table=nothing)
    plain = sm2ts.TwoTimeScalePoissonGAM.from_formula("years ~ late", cohort, "died", "age").fit()
    at = {"u": [50, 80], "s": [1, 5], "covariates": {"late": 1}}
    assert_allclose(
        excess.net_survival(**at).astype(float), plain.survival(**at).astype(float), atol=2e-4
    )
    assert sm2ts.compare({"excess": excess, "plain": plain})["delta_aic"].max() < 0.05


def test_the_truth_is_found_with_and_without_the_model(cohort, results):
    s, truth = [1, 3, 5], net_truth(cohort, [1, 3, 5]).mean(axis=0)
    for curve in (
        results.net_survival(cohort, s=s, average=True),
        sm2ts.pohar_perme(cohort, "years", **COLUMNS, s=s),
    ):
        assert (np.abs(curve["estimate"] - truth) < 2.5 * curve["se"]).all()
    assert abs(results.params["late"] - 0.8) < 2.5 * results.bse["late"]
    assert results.check_fit()["ratio"].median() == pytest.approx(1, abs=0.05)


def test_pohar_perme_is_the_plain_sum(cohort):
    data = cohort[:200].assign(entry=lambda d: d["years"] * (d.index % 3 == 0) / 2)
    times = np.union1d(np.linspace(0, 4, 2001), data["years"][data["years"] < 4])
    lives = Lives(
        (data["sex"] == "male").to_numpy() * 1, data["age"].to_numpy(), data["year"].to_numpy()
    )
    weight = np.exp(LIFE.cumulative(lives, times[None]))
    exit_, entry = data[["years"]].to_numpy(), data[["entry"]].to_numpy()
    at_risk = (exit_ >= times[1:]) & (entry < times[1:])
    after, before = ((own * at_risk).sum(axis=0) for own in (weight[:, 1:], weight[:, :-1]))
    deaths = weight[:, 1:] * (exit_ == times[1:]) * data[["died"]].to_numpy()
    expected = np.prod(after / before * (1 - deaths.sum(axis=0) / after))
    found = sm2ts.pohar_perme(data, "years", **COLUMNS, s=4, entry="entry")
    assert found["estimate"].item() == pytest.approx(expected, rel=3e-4)
    assert found["se"].item() == pytest.approx(
        expected * np.sqrt((deaths**2 / after**2).sum()), rel=1e-3
    )


@given(st.floats(0, 120), st.floats(1940, 2020), st.floats(0.01, 12))
def test_the_cumulative_hazard_is_the_sum_of_small_steps(age, year, s):
    steps = (np.arange(20_000) + 0.5) * s / 20_000
    found = LIFE.cumulative(
        Lives(np.ones(1, int), np.array([age]), np.array([year])), np.array([[s]])
    )
    assert found.item() == pytest.approx(
        LIFE.rate(1, age + steps, year + steps).mean() * s, rel=2e-3
    )


def test_the_curves_fit_together(results):
    at = {"u": 75.0, "s": [0.7, 6], "covariates": {"late": 0, "sex": "M", "year": 1995.25}}
    overall, net = results.survival(**at)["estimate"], results.net_survival(**at)["estimate"]
    person = Lives(np.ones(1, int), np.array([75.0]), np.array([1995.25]))
    assert_allclose(
        overall / net, np.exp(-LIFE.cumulative(person, np.array([at["s"]])))[0], rtol=1e-6
    )
    crude = results.cumulative_incidence(**at)
    assert crude["cause"].unique().tolist() == ["excess", "population"]
    assert_allclose(crude.groupby("s")["estimate"].sum(), 1 - overall)
    population = np.exp(-LIFE.cumulative(person, (np.arange(6000)[None] + 0.5) / 1000)).mean() * 6
    lost, lived = results.life_expectancy_lost(**at), results.restricted_mean(**at)
    assert lost["estimate"][1] == pytest.approx(population - lived["estimate"][1], rel=1e-3)
    assert_allclose(lost["se"], lived["se"])
    assert_allclose(
        results.cumulative_incidence(**at, method="simulation")["se"], crude["se"], rtol=0.06
    )
    assert pickle.loads(pickle.dumps(results)).survival(**at).equals(results.survival(**at))
    with pytest.raises(ValueError, match="needs a value of 'sex', 'year'"):
        results.survival(u=70, s=1, covariates={"late": 0})


def test_standardizing_is_averaging_the_age_groups(cohort, results):
    group = pd.cut(cohort["age"], [15, 45, 55, 65, 75, 200], right=False)
    each = [
        results.net_survival(rows, s=5, average=True)["estimate"].item()
        for _, rows in cohort.groupby(group, observed=True)
    ]
    found = results.net_survival(cohort, s=5, standard="icss1")["estimate"].item()
    assert found == pytest.approx(np.dot(each, [0.07, 0.12, 0.23, 0.29, 0.29]))
    free = sm2ts.pohar_perme(cohort, "years", **COLUMNS, s=5, standard="icss1")
    assert abs(free["estimate"].item() - found) < 2 * free["se"].item()
    with pytest.raises(ValueError, match=r"Nobody is in the standard's group '0-14'"):
        results.net_survival(cohort, s=5, standard={"0-14": 1, "15+": 3})


def test_a_period_is_late_entry_and_early_censoring(cohort):
    entry, stop = (1996 - cohort["year"]).clip(lower=0), 2000 - cohort["year"]
    cut = cohort.assign(entry=entry, years=np.minimum(cohort["years"], stop))
    cut = cut.assign(died=cohort["died"] * (cohort["years"] <= stop)).query("years > entry")
    assert_allclose(
        fit(cohort, period=(1996, 1999)).params, fit(cut, entry="entry").params, atol=1e-6
    )


def test_terms_strata_and_resampling(cohort):
    data = cohort.assign(clinic=cohort.index % 30)
    model = sm2ts.ExcessHazard.from_formula(
        "years ~ varying(late) + frailty(clinic)",
        data,
        **COLUMNS,
        strata="sex",
        n_splines=6,
        bin_width=(5, 0.5),
    )
    plain, robust = model.fit(), model.fit(cov_type="HC0")
    at = {"u": 70, "s": 3, "covariates": {"late": 1}}
    assert_allclose(robust.net_survival(**at)["se"], plain.net_survival(**at)["se"], rtol=0.15)
    # Each replicate is a draw around the fit, so its squared gaps are about the variances.
    # One that chooses far less smoothing lies much further off, hence the median.
    gaps = (plain.bootstrap(4).replicates - plain.params) / plain.bse
    assert 0.5 < np.sqrt((gaps**2).mean(axis=1).median()) < 1.5
    assert (
        plain.plot_net_survival(observed=True).legends[0].get_texts()[-1].get_text()
        == "Pohar Perme"
    )


def test_the_bootstrap_agrees_with_the_information(cohort):
    results = fit(cohort[:2000], "late", n_splines=5, bin_width=(5, 1))
    resampled = results.bootstrap(100)
    at = {"u": 70, "s": 3, "covariates": {"late": [0, 1]}}
    # The SD of 100 replicates has an error of 7%.
    assert resampled.bse["late"] == pytest.approx(results.bse["late"], rel=0.2)
    assert_allclose(resampled.net_survival(**at)["se"], results.net_survival(**at)["se"], rtol=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_cured_cohort_converges(seed):
    results = fit(patients(3000, seed, decay=2.0), "late")
    assert results.converged
    late = results.net_survival(u=60, s=8, given=4, covariates={"late": 0})
    assert late["estimate"].item() > 0.98


def test_a_cohort_that_dies_less_than_its_population_is_told_so():
    higher = sm2ts.LifeTable(US.assign(rate=US["rate"] * 1.5), by="sex")
    with (
        pytest.warns(UserWarning, match="dies less than its population"),
        pytest.raises(ValueError, match="dies less than its population"),
    ):
        fit(patients(3000, 0, level=0.0), life_table=higher)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"sex": 1}, {}, "'sex' is 1 in some records, and in no row"),
        ({"year": 1900}, {}, "before the life table"),
        ({"year": 95}, {}, "no calendar year"),
        ({"died": lambda d: d["died"] * (2 + d["late"])}, {}, "death from any cause"),
        ({"seen": lambda d: d["years"] / 2}, {"after": "seen"}, "Leave out after="),
        ({}, {"period": (1950, 1960)}, "Nobody dies in the period"),
    ],
)
def test_bad_records(cohort, change, options, message):
    with pytest.raises(ValueError, match=message):
        fit(cohort.assign(**change), **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"years": lambda d: d["years"] * 12}, "times in years"),
        ({"year": 2014}, "ends at age 109 and year 2014"),
    ],
)
def test_doubtful_records(cohort, change, message):
    with pytest.warns(UserWarning, match=message):
        sm2ts.pohar_perme(cohort.assign(**change), "years", **COLUMNS, s=1)


def test_dates_are_decimal_years(cohort):
    dates = pd.Timestamp("1970-01-01") + pd.to_timedelta((cohort["year"] - 1970) * 365.25, "D")
    found = sm2ts.pohar_perme(cohort.assign(year=dates), "years", **COLUMNS)
    assert_allclose(found, sm2ts.pohar_perme(cohort, "years", **COLUMNS), atol=1e-4)


def test_the_command_takes_seer_and_a_life_table(tmp_path, capsys):
    export(3000).iloc[:, [0, 1, 2, 7, 9]].to_csv(tmp_path / "seer.csv", index=False)
    US.assign(rate=US["rate"] / 2).to_csv(tmp_path / "life.csv", index=False)
    flags = ["--seer", "--life-table", str(tmp_path / "life.csv"), "--out", str(tmp_path / "out")]
    assert main(["fit", str(tmp_path / "seer.csv"), *flags]) == 0
    assert "Records: 3,000 " in " ".join(capsys.readouterr().out.split())
    assert pd.read_csv(tmp_path / "out" / "net_survival_cohort.csv")[
        "estimate"
    ].is_monotonic_decreasing


def test_a_level_without_excess_is_told_of():
    healthy = patients(1500, 2, level=0.0).assign(kind="healthy")
    with pytest.warns(UserWarning, match="'kind' has no excess"):
        fit(pd.concat([patients(1500, 1).assign(kind="ill"), healthy]), "kind")


@pytest.mark.parametrize(("n", "seed"), [(300, 6), (300, 12), (1500, 4), (1500, 9)])
def test_a_bend_without_information_leaves_a_terms_errors_moderate(n, seed):
    # Late in follow-up there is hardly any excess, and the observed information can be negative.
    data = patients(n, seed)
    model = sm2ts.ExcessHazard.from_formula("years ~ varying(late)", data, **COLUMNS)
    corrected = model.fit().effect("varying(late)")
    plain = model.fit(cov_type="nonrobust").effect("varying(late)")
    has_events = plain["s"] <= data.loc[data["died"] > 0, "years"].quantile(0.9)
    assert (corrected["se"] / plain["se"])[has_events].between(1, 2).all()

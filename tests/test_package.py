import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sm2ts
from sm2ts.curves.quantities import QUANTITIES, STATE_QUANTITIES
from tests.releases.interface import arguments_of


def test_import_is_light():
    heavy = "{'matplotlib', 'joblib', 'dask', 'tqdm'}"
    script = "import sys, sm2ts; sm2ts.CompetingRisks; "
    script += f"sys.exit(sorted({heavy} & set(sys.modules)) or 0)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_public_names_have_docstrings():
    for name in sm2ts.__all__:
        value = getattr(sm2ts, name)
        assert inspect.getdoc(value), name
        for key, member in vars(value).items() if inspect.isclass(value) else ():
            if not key.startswith("_") and (callable(member) or isinstance(member, property)):
                assert inspect.getdoc(getattr(value, key)), (name, key)


def test_nothing_global_or_given_changes(mgus2, capsys):
    before, state = mgus2.copy(), np.random.get_state()[1].copy()  # noqa: NPY002
    results = sm2ts.CompetingRisks.from_formula("years ~ hgb", mgus2, "cause", "age").fit()
    results.survival(mgus2.head(3), method="simulation", n_draws=50)
    results.bootstrap(2)
    assert mgus2.equals(before)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    "options, limit",
    [
        ({"bin_width": 1e-3}, "MAX_BINS"),
        ({"bin_width": 1e-12}, "MAX_BINS"),
        ({"n_splines": 500}, "MAX_COEFFICIENTS"),
        ({"n_splines": 10**9}, "MAX_COEFFICIENTS"),
    ],
)
def test_huge_requests_are_refused(mgus2, options, limit):
    with pytest.raises(ValueError, match=limit):
        sm2ts.CompetingRisks.from_formula("years ~ 1", mgus2, "cause", "age", **options)


def test_a_large_model_fits_but_refuses_its_dense_design():
    exposure = np.full((600, 240), 20.0)
    events = np.random.default_rng(0).poisson(exposure * 0.05)
    model = sm2ts.TwoTimeScalePoissonGAM(
        events, exposure, np.arange(601), np.arange(241), n_splines=(40, 30)
    )
    results = model.fit(rho=(1e4, 1e4))
    assert results.hazard(u=300, s=120)["estimate"].item() == pytest.approx(0.05, rel=0.02)
    assert results.get_hat_matrix_diag().sum() == pytest.approx(results.effective_dimension)
    with pytest.raises(ValueError, match="exog.*MAX_DENSE_VALUES"):
        _ = model.exog
    with pytest.raises(ValueError, match="MAX_BINS"):
        results.hazard(u=np.arange(1e4) / 100, s=np.arange(1e4) / 100)


def test_long_work_shows_progress_only_where_it_is_watched(mgus2, monkeypatch, capsys):
    monkeypatch.setattr("sm2ts._messages._PATIENCE", 0)
    model = sm2ts.CompetingRisks.from_formula("years ~ 1", mgus2, "cause", "age")
    model.fit()
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    model.fit().survival(mgus2)
    shown = capsys.readouterr().err
    assert "Fitting" in shown
    assert "Curves" in shown


def test_other_huge_requests_are_refused(mgus2, sex_fit):
    wide = mgus2.assign(**{f"v{i}": mgus2["hgb"] for i in range(25)})
    names = list(wide.columns[-25:])
    formulas = {
        "*".join(names): "33,554,431",
        f"({'+'.join(names)})**9": "MAX_COEFFICIENTS",
        "+".join(["sex"] * 3000): "too long for patsy",
    }
    for right, message in formulas.items():
        with pytest.raises(ValueError, match=message):
            sm2ts.CompetingRisks.from_formula(f"years ~ {right}", wide, "cause", "age")
    with pytest.raises(ValueError, match="MAX_BINS"):
        sex_fit.quantile(np.linspace(0.01, 0.9, 170_000), mgus2[:100])
    with pytest.raises(ValueError, match="Lower n_groups"):
        sex_fit.calibration(mgus2.dropna(subset="hgb"), 5, n_groups=10**9)


def test_folds_that_are_the_strata_are_refused(mgus2):
    model = sm2ts.CompetingRisks.from_formula("years ~ 1", mgus2, "cause", "age", "sex")
    with pytest.raises(ValueError, match="The fold 'F' holds everybody in the stratum sex=F"):
        model.cross_validate(5, "sex")


def test_a_changed_limit_reaches_the_workers(plain_fit, monkeypatch):
    monkeypatch.setattr(sm2ts.limits, "MAX_BINS", 10)
    with pytest.raises(ValueError, match="the limit is 10 "):
        plain_fit.bootstrap(2, n_jobs=2)
    monkeypatch.undo()
    assert len(plain_fit.bootstrap(2, n_jobs=2).replicates) == 2


@pytest.mark.parametrize(
    ("action", "first_use", "status", "is_shown"),
    [
        ("ignore", "", 0, False),
        ("error", "", 1, True),
        ("ignore", "pickle.load(open(sys.argv[1], 'rb'))", 0, False),
    ],
)
def test_a_warning_filter_set_before_the_first_use_holds(action, first_use, status, is_shown):
    script = f"""
import pickle, sys, warnings, sm2ts
warnings.simplefilter({action!r}, UserWarning)
{first_use}
sm2ts.tabulate(time=[1, 2, None], status=[1, 0, 1], u=[50, 60, 70], missing="drop")
"""
    saved = Path(__file__).parent / "fixtures/v3_table.pickle"
    done = subprocess.run([sys.executable, "-c", script, saved], capture_output=True, text=True)
    assert (done.returncode, "ValueWarning" in done.stderr) == (status, is_shown)


def test_every_summary_names_the_version_that_made_the_fit(plain_fit):
    composite = sm2ts.PenalizedCompositeLink([5, 9, 4], [0, 2, 5, 9]).fit()
    for results in (plain_fit, plain_fit["death"], composite):
        assert str(results.summary()).endswith(f"Fitted by sm2ts {sm2ts.__version__}.")
    older = sm2ts.load(Path(__file__).parent / "fixtures/v3_states.pickle")
    assert str(older.summary()).endswith("Fitted by sm2ts 0.3.0 or earlier.")


def test_help_on_each_curve_explains_that_curve():
    classes = (sm2ts.ExcessHazardResults, sm2ts.MultiStateResults)
    curves = [
        method
        for kind in classes
        for name in {*QUANTITIES, *STATE_QUANTITIES}
        if (method := getattr(kind, name, None))
    ]
    docs = [inspect.getdoc(method) for method in curves]
    assert len({doc.partition("\n")[0] for doc in docs}) == len(curves) == 12
    for method, doc in zip(curves, docs):
        described = re.findall(r"^([\w, ]+) : ", doc, re.MULTILINE)
        keywords = {name.removesuffix("=") for name in arguments_of(method)} - {"*"}
        assert set(", ".join(described).split(", ")) == keywords, method.__name__


def test_no_docstring_has_a_part_left_unfilled():
    for _, kind in inspect.getmembers(sm2ts, inspect.isclass):
        for name, method in inspect.getmembers(kind, inspect.isfunction):
            if method.__module__.startswith("sm2ts"):
                assert "$" not in (method.__doc__ or ""), name


def test_completion_offers_only_public_names(plain_fit):
    assert set(dir(sm2ts)) == {*sm2ts.__all__, "__version__"}
    for module in (sm2ts.datasets, sm2ts.limits):
        assert dir(module) == sorted(module.__all__)
    resampled = plain_fit.bootstrap(2)
    assert "survival" in dir(resampled)
    assert "net_survival" not in dir(resampled)
    with pytest.raises(ValueError, match="needs a life table"):
        resampled.net_survival(u=70, s=5)


@pytest.mark.parametrize(
    "keywords, message",
    [
        ({"age": 70}, "at the start as u="),
        ({"years": 5}, "as s="),
        ({"sex": "F"}, r"covariates=\{'sex': value\}"),
        ({"sides": ({"sex": "F"}, {"sex": "M"})}, "no keyword 'sides'"),
        ({"show_t": True}, "no keyword(?!.*shows_t)"),
        ({"state": "start"}, "no keyword 'state'"),
    ],
)
def test_a_wrong_keyword_gets_advice_and_no_private_one(sex_fit, keywords, message):
    for method in (sex_fit.survival, sex_fit.plot_survival, sex_fit.quantile):
        with pytest.raises(TypeError, match=message):
            method(**keywords)


@pytest.mark.parametrize("term", ["poly(hgb, 2)", "rms(hgb)"])
def test_an_unknown_function_is_not_called_a_column(mgus2, term):
    with pytest.raises(ValueError, match="no function.*Formulas are patsy's"):
        sm2ts.CompetingRisks.from_formula(f"years ~ {term}", mgus2, "cause", "age")


def test_a_composite_link_says_what_it_calls_its_axis():
    model = sm2ts.PenalizedCompositeLink([5, 9, 4], [0, 2, 5, 9])
    assert repr(model) == "<PenalizedCompositeLink of 3 groups in 9 bins, without exposure>"
    with pytest.raises(ValueError, match="needs the column 'u'.*it has 'age'"):
        model.fit().predict({"age": [3]})

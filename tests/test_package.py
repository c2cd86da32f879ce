import inspect
import subprocess
import sys

import numpy as np
import pytest

import sm2ts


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

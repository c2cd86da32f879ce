import io
import json
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import ValueWarning

import sm2ts
from sm2ts.persistence import files
from tests.invariants.cases import in_spells, people
from tests.models.test_hazard import NUMBERS, both

FIXTURES = Path(__file__).parents[1] / "fixtures"
FORMULA = "years ~ bs(hgb, df=3) + center(np.log(creat)) + C(band)"
AT = {
    "u": [60, 90],
    "s": 5,
    "covariates": {"hgb": 12, "creat": 1.1, "band": pd.Interval(1985, 2000)},
}


@pytest.fixture(scope="module")
def rich():
    data = sm2ts.datasets.load_mgus2()
    rng = np.random.default_rng(0)
    data = data.assign(
        years=data["years"] - rng.random(len(data)) / 50,
        band=pd.cut(data["year"], [1900, 1985, 2000]),
    )
    return both(data, FORMULA, strata="sex", open_u=(85, 100), n_splines=5, bin_width=(5, 3)).fit()


def content(results, **options):
    file = io.BytesIO()
    results.save(file, **options)
    return file.getvalue()


@pytest.mark.parametrize("load", [sm2ts.load, sm.load, pickle.load])
def test_round_trip(rich, load):
    loaded = load(io.BytesIO(content(rich)))
    assert str(loaded.summary()) == str(rich.summary())
    assert_frame_equal(loaded.cumulative_incidence(**AT), rich.cumulative_incidence(**AT))
    assert_allclose(loaded["death"].resid_pearson, rich["death"].resid_pearson)
    assert_allclose(loaded.bootstrap(2).replicates, rich.bootstrap(2).replicates)


def test_every_kind_pickles(rich):
    composite = sm2ts.PenalizedCompositeLink([[5, 6], [9, 8], [4, 4]], [0, 2, 5, 9]).fit()
    assert pickle.loads(pickle.dumps(composite)).to_frame().equals(composite.to_frame())
    for results in (rich["progression"], rich.bootstrap(3)):
        assert_frame_equal(pickle.loads(pickle.dumps(results)).hazard(**AT), results.hazard(**AT))
    assert_allclose(pickle.loads(pickle.dumps(rich.model)).fit().params, rich.params)


def test_models_pickle_through_the_format(rich):
    composite = sm2ts.PenalizedCompositeLink([5, 9, 4], [0, 2, 5, 9])
    for model in (composite, composite.fit().model, rich["death"].model):
        loaded, params = pickle.loads(pickle.dumps(model)), np.zeros(len(model.exog_names))
        assert loaded.loglike(params + 0.1) == pytest.approx(model.loglike(params + 0.1))


def test_version_1_records_still_serve():
    loaded = sm2ts.load(FIXTURES / "v1_competing.pickle")
    assert_allclose(loaded.model.fit(rho=loaded.rho).params, loaded.params, atol=1e-6)


def test_a_new_process_reads_it(rich, tmp_path):
    rich.save(tmp_path / "fit.pickle", remove_data=True)
    script = "import pickle, sys; r = pickle.load(open(sys.argv[1], 'rb'))\n"
    script += "print(r.survival(u=70, s=5, covariates=r.reference).se[0])"
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "fit.pickle"])
    assert float(printed) == pytest.approx(
        rich.survival(u=70, s=5, covariates=rich.reference)["se"][0]
    )


def test_a_file_names_one_function_and_no_class(rich):
    named = [
        argument for op, argument, _ in pickletools.genops(content(rich)) if "GLOBAL" in op.name
    ]
    assert len(named) == 1


def test_remove_data_leaves_no_record(rich):
    sample = rich._fit.sample
    private = np.concatenate(
        [sample.records.exit, sample.columns["death"][-1][:, -1], sample.pooled.exposure.ravel()]
    )
    private = [value.tobytes() for value in private[private != np.round(private, 3)][::7]]
    whole, bare = content(rich), content(rich, remove_data=True)
    assert sum(value in whole for value in private) > 100
    assert not any(value in bare for value in private)
    assert rich._fit.sample is sample
    in_place = pickle.loads(whole)
    in_place.remove_data()
    for results in (sm2ts.load(io.BytesIO(bare)), in_place):
        assert str(results.summary()) == str(rich.summary())
        assert_frame_equal(results.survival(**AT), rich.survival(**AT))
        assert (
            results["death"].wald_test_terms().table.equals(rich["death"].wald_test_terms().table)
        )
        for needs_data in (results.check_fit, results["death"].get_influence, results.model.fit):
            with pytest.raises(ValueError, match="remove_data"):
                needs_data()


def test_a_function_that_cannot_be_saved_is_named(mgus2, monkeypatch):
    def doubled(x):
        return 2 * x

    results, at = (
        sm2ts.CompetingRisks.from_formula("years ~ doubled(hgb)", mgus2, "cause", "age").fit(),
        {"u": 70, "s": 5, "covariates": {"hgb": 9}},
    )
    with pytest.warns(ValueWarning, match="'doubled'"):
        loaded = pickle.loads(pickle.dumps(results))
    with pytest.raises(ValueError, match="'doubled'"):
        loaded.hazard(**at)
    monkeypatch.setattr(sys.modules["__main__"], "doubled", doubled, raising=False)
    assert_frame_equal(loaded.hazard(**at), results.hazard(**at))


def test_a_failed_write_leaves_the_old_file(rich, tmp_path, monkeypatch):
    target = tmp_path / "fit.pickle"
    target.write_bytes(b"old")

    def disk_full(value, file, protocol):
        file.write(b"part")
        raise OSError("No space left")

    monkeypatch.setattr(pickle, "dump", disk_full)
    with pytest.raises(OSError, match="space"):
        rich.save(target)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_files_that_cannot_be_read(rich, monkeypatch):
    for bad in (
        b"",
        b"age,years\n",
        content(rich)[:999],
        pickle.dumps(Path("x")),
        pickle.dumps({"a": 1}),
    ):
        with pytest.raises(ValueError, match="damaged, or holds no sm2ts results"):
            sm2ts.load(io.BytesIO(bad))
    with monkeypatch.context() as patch:
        patch.setattr(files, "FORMAT_VERSION", 9)
        newer = content(rich)
    with pytest.raises(ValueError, match="version 9, by a newer sm2ts"):
        sm2ts.load(io.BytesIO(newer))


def test_version_1_files_open_whole():
    """These files stand for what users have saved. They must never be written again."""
    expected = json.loads((FIXTURES / "v1_expected.json").read_text())
    at = {"u": [60, 90], "s": 5, "covariates": {"hgb": 12, "creat": 1.1, "late": True}}
    loaded = {name: sm2ts.load(FIXTURES / f"v1_{name}.pickle") for name in expected}
    found = {
        "competing": [
            *loaded["competing"].cumulative_incidence(**at)[NUMBERS].to_numpy().ravel(),
            loaded["competing"].deviance,
        ],
        "cause_without_data": [
            *loaded["cause_without_data"].hazard(**at)["se"],
            loaded["cause_without_data"].deviance,
        ],
        "bootstrap": loaded["bootstrap"].survival(u=90, s=5)[NUMBERS].to_numpy().ravel(),
        "composite": loaded["composite"].to_frame()[["count", "se"]].to_numpy().ravel(),
        "table": loaded["table"].to_frame().sum(),
    }
    for name, values in expected.items():
        assert_allclose(found[name], values, rtol=1e-5, err_msg=name)


def version_2_values(loaded):
    at = {"u": [50, 70], "s": 3}
    return {
        "terms": loaded["terms"].survival(**at, covariates={"x": 1, "treated": 1, "group": 3}),
        "terms_without_data": loaded["terms_without_data"].survival(
            **at, covariates={"x": 1, "treated": 1}, marginal=True
        ),
        "coarse": loaded["coarse"].cumulative_incidence(**at, covariates={"x": 1}),
        "excess": loaded["excess"].years_lost(
            **at, covariates={"late": 1, "sex": "F", "year": 1995}
        ),
    }


def test_version_2_files_open_whole():
    """These too must never be written again."""
    expected = json.loads((FIXTURES / "v2_expected.json").read_text())
    loaded = {name: sm2ts.load(FIXTURES / f"v2_{name}.pickle") for name in expected}
    for name, frame in version_2_values(loaded).items():
        assert_allclose(frame[NUMBERS], expected[name], rtol=1e-5, err_msg=name)
    for name in ("coarse", "excess"):
        again = loaded[name].model.fit()
        assert (np.abs(again.params - loaded[name].params) < 0.05 * again.bse).all()


def version_3_values(loaded):
    """The frames are the fitted ones, shuffled, whose computed values the files must know."""
    data = people(150).sample(frac=1, random_state=0)
    spells = in_spells(people(150)).sample(frac=1, random_state=0)
    return {
        "sampling": loaded["sampling"].cumulative_incidence(spells, s=3, average=True),
        "excess": loaded["excess"].survival(data, s=3, average=True),
        "states": loaded["states"].state_probability(u=60, s=4, covariates={"x": 0}),
        "table": sm2ts.CompetingRisks.from_table(loaded["table"] + loaded["table"], n_splines=4)
        .fit(rho=10)
        .survival(u=70, s=3),
    }


def test_version_3_files_open_whole():
    """Nor must these."""
    expected = json.loads((FIXTURES / "v3_expected.json").read_text())
    loaded = {name: sm2ts.load(FIXTURES / f"v3_{name}.pickle") for name in expected}
    for name, frame in version_3_values(loaded).items():
        assert_allclose(frame[NUMBERS], expected[name], rtol=1e-5, err_msg=name)
    for name in ("sampling", "excess", "states"):
        again = loaded[name].model.fit()
        assert_allclose(again.params, loaded[name].params, atol=0.02)
        # A new fit's errors of a smooth are wider: they are averaged over its smoothing.
        others = [label for label in again.params.index if "smooth" not in str(label)]
        ratios = (again.bse / loaded[name].bse)[others]
        assert ratios.between(0.98, 1.02 if len(others) == len(again.params) else 1.5).all()


def version_4_values(loaded):
    at = {"u": 60, "s": 4, "covariates": {"x": 0}}
    person = {"sex": "F", "year": 1995, "onset": 1}
    whole_life = loaded["whole_life"]
    return {
        "start_stop": loaded["start_stop"].state_probability(**at)[NUMBERS],
        "shrunken": loaded["shrunken"].contrast("F", "M", "survival", u=70, s=[1, 5])[NUMBERS],
        "clocks": loaded["clocks"].survival(u=70, s=[2, 6], covariates=person)[NUMBERS],
        "relative": loaded["relative"].hazard(u=70, s=[2, 6], covariates=person)[NUMBERS],
        "open_group": loaded["open_group"].to_frame()[["rate"]][::10],
        "whole_life": pd.concat(
            [whole_life.life_table()[["ex", "ex_se"]], whole_life.to_frame()[["count", "se"]]],
            axis=1,
        )[::37],
        "whole_life_model": loaded["whole_life_model"]
        .fit(rho=1e3)
        .to_frame()[["rate", "se"]][::20],
    }


def test_version_4_files_open_whole():
    """Nor must these."""
    expected = json.loads((FIXTURES / "v4_expected.json").read_text())
    loaded = {name: sm2ts.load(FIXTURES / f"v4_{name}.pickle") for name in expected}
    for name, frame in version_4_values(loaded).items():
        assert_allclose(frame, expected[name], rtol=1e-5, err_msg=name)
    for name in ("start_stop", "whole_life", "shrunken", "clocks", "relative"):
        assert_allclose(loaded[name].model.fit().bse, loaded[name].bse, rtol=0.02)

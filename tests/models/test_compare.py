import numpy as np
import pytest

import sm2ts
from tests.models.test_hazard import S, U, death


def test_bic_finds_each_causes_time_scale():
    table = sm2ts.tabulate(
        sm2ts.datasets.simulate_registry(), time="years", status="cause", u="age"
    )

    def bic(cause):
        models = {
            form: sm2ts.TwoTimeScalePoissonGAM.from_table(table, cause, surface=form)
            for form in ("s", "t", "tensor")
        }
        return sm2ts.compare({form: model.fit() for form, model in models.items()})["delta_bic"]

    assert bic("other").idxmin() == "t"
    assert bic("cancer")["t"] > 100


def poisson_aic(results, parts):
    """From the fitted hazard alone, up to a constant. A part is some rows and their covariates."""
    log_likelihood = 0
    for rows, covariates in parts:
        table = death(rows).table
        middles = {"u": (U[1:] + U[:-1]) / 2, "s": (S[1:] + S[:-1]) / 2}
        hazard = results.hazard(**middles, covariates=covariates)["estimate"].to_numpy()
        log_likelihood += table.events["death"].ravel() @ np.log(hazard)
        log_likelihood -= table.exposure.ravel() @ hazard
    return 2 * results.effective_dimension - 2 * log_likelihood


def test_covariates_and_strata_are_on_the_same_scale(mgus2):
    data = mgus2.assign(
        noise=np.random.default_rng(0).normal(size=len(mgus2)), half=mgus2["id"] % 2
    )
    fits = {
        "plain": death(data).fit(),
        "noise": death(data, "years ~ noise").fit(),
        "offset": death(data, offset=np.zeros(len(data))).fit(),
        "strata": death(data, strata="half").fit(),
    }
    table = sm2ts.compare(fits)
    change = table["aic"] - table.loc["plain", "aic"]
    assert abs(change["noise"]) < 3
    assert abs(change["offset"]) < 1e-3
    plain = poisson_aic(fits["plain"], [(data, None)])
    by_half = [(part, {"half": half}) for half, part in data.groupby("half")]
    assert change["strata"] == pytest.approx(poisson_aic(fits["strata"], by_half) - plain)
    assert list(table["bic"]) == pytest.approx([results.bic for results in fits.values()])


def test_different_data_are_refused(mgus2, plain_fit):
    base = death(mgus2).fit()
    others = [
        death(mgus2, "years ~ hgb"),
        death(mgus2, s_edges=np.arange(37)),
        death(mgus2.assign(years=mgus2["years"] * 0.999)),
    ]
    for other in [model.fit() for model in others] + [plain_fit]:
        with pytest.raises(ValueError, match="different data"):
            sm2ts.compare({"a": base, "b": other})
    with pytest.raises(TypeError, match="neither"):
        sm2ts.compare({"a": base, "b": base.model})

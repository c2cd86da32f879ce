"""Terms that share a part, against dense fits and against the same model written otherwise."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import sm2ts
from tests import dense

U_EDGES = np.arange(40, 81, 10.0)
S_EDGES = np.arange(0, 8.1, 1.0)
BINS = {"u_edges": U_EDGES, "s_edges": S_EDGES, "n_splines": 4}


def cohort(n, seed, fading):
    """The effect of x is 0.6, times 1 less `fading` after three years. z bends in group "b"."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "age": rng.uniform(40, 80, n),
            "x": rng.normal(size=n),
            "z": rng.uniform(-1, 1, n),
            "g": rng.choice(list("abc"), n),
        }
    )
    level = 0.12 * np.exp(data["z"] + 1.5 * (data["g"] == "b") * data["z"] ** 2)
    early = rng.exponential(1 / (level * np.exp(0.6 * data["x"])))
    late = 3 + rng.exponential(1 / (level * np.exp(0.6 * (1 - fading) * data["x"])))
    time = np.where(early < 3, early, late)
    return data.assign(time=np.minimum(time, 8), dead=time < 8)


DATA = cohort(1200, 0, fading=1)
PIECES = dense.split(
    DATA["age"].to_numpy(),
    np.zeros(len(DATA)),
    DATA["time"].to_numpy(),
    DATA["dead"].to_numpy(),
    U_EDGES,
    S_EDGES,
)
RECORD, J, K, EVENTS, EXPOSURE = PIECES
X, Z, G = (DATA[name].to_numpy()[RECORD] for name in "xzg")
U, S = dense.middles(U_EDGES)[J], dense.middles(S_EDGES)[K]
B_U, B_S = dense.basis(U, 40, 80, 5), dense.basis(S, 0, 8, 5)
B_Z = dense.basis(Z, DATA["z"].min(), DATA["z"].max(), 5)
B_US = (B_U[:, :, None] * B_S[:, None]).reshape(len(U), -1)
CURVE = [dense.roughness(5)]
SURFACE = [np.kron(dense.roughness(5, 1), np.eye(5)), np.kron(np.eye(5), dense.roughness(5, 1))]
STANDARD_X = ((X - DATA["x"].mean()) / DATA["x"].std(ddof=0))[:, None]
STANDARD_Z = ((Z - DATA["z"].mean()) / DATA["z"].std(ddof=0))[:, None]
LEVELS = [((level == G)[:, None] * 1.0, []) for level in "bc"]


def fit(right, data=DATA, **options):
    model = sm2ts.TwoTimeScalePoissonGAM
    return model.from_formula(f"time ~ {right}", data, "dead", "age", **BINS | options).fit()


@pytest.mark.parametrize(
    ("right", "blocks"),
    [
        ("x + varying(x, 's', 5)", [(STANDARD_X * B_S, CURVE)]),
        ("x + varying(x, 'us', 5)", [(STANDARD_X * B_US, SURFACE)]),
        ("g + varying(g, 's', 5)", [(column * B_S, CURVE) for column, _ in LEVELS]),
        ("smooth(z, 5) + varying(z, 's', 5)", [(B_Z, CURVE), (STANDARD_Z * B_S, CURVE)]),
        ("z + smooth(z, 5)", [(B_Z, CURVE)]),
        ("x + smooth(z, 5, x)", [(X[:, None] * B_Z, CURVE)]),
        (
            "g + smooth(z, 5) + smooth(z, 5, g)",
            [(B_Z, CURVE), *((column * B_Z, CURVE) for column, _ in LEVELS)],
        ),
        (
            "g * z + smooth(z, 5, g)",
            [((level == G)[:, None] * B_Z, CURVE) for level in "abc"],
        ),
        (
            "varying(x, 's', 5) + varying(x, 'u', 5)",
            [(STANDARD_X * B_S, CURVE), (STANDARD_X * B_U, CURVE)],
        ),
    ],
)
def test_the_fit_is_the_dense_one_that_keeps_every_column(right, blocks):
    """A shared part costs no penalty, so leaving it in twice changes no hazard."""
    results = fit(right)
    rho = iter(results._estimate.shared_rho)
    penalties = [sum(next(rho) * square for square in squares) for _, squares in blocks]
    assert next(rho, None) is None
    surface = dense.tensor_design(U_EDGES, S_EDGES, (4, 4))[J * 8 + K]
    design = np.hstack([*(columns for columns, _ in blocks), surface])
    penalty = block_diag(*penalties, dense.tensor_penalty((4, 4), results.rho))
    # Only the directions that the design or the penalty determines are fitted.
    scaled = design.T @ design / len(design) + block_diag(
        *(sum(squares) for _, squares in blocks), np.zeros((16, 16))
    )
    values, vectors = np.linalg.eigh(scaled)
    kept = vectors[:, values > 1e-11]
    params, _, edf, _ = dense.fit(
        EVENTS, design @ kept, EXPOSURE, kept.T @ penalty @ kept, tolerance=1e-7
    )
    rows = DATA.iloc[RECORD[:60]].assign(age=U[:60], time=S[:60])
    assert_allclose(results.log_hazard(rows)["estimate"], design[:60] @ kept @ params, atol=1e-5)
    assert results.effective_dimension == pytest.approx(edf.sum(), abs=1e-4)
    assert results.bse.max() < 20


def test_the_plain_term_is_the_mean_effect_and_the_rest_is_change(tmp_path):
    both = fit("z + x + varying(x)")
    whole = fit("z + varying(x)").effect("varying(x)", s=[1, 6])
    change = both.effect("varying(x)", s=[1, 6])
    assert_allclose(both.params["x"] + change["estimate"], whole["estimate"], atol=1e-3)
    assert both.params["x"] == pytest.approx(fit("z + x").params["x"], abs=0.02)
    assert "change in an effect" in change.attrs["meaning"]
    assert "meaning" not in whole.attrs
    assert list(both.test_proportionality().index) == ["z"]
    both.save(tmp_path / "fit.pickle", remove_data=True)
    loaded = sm2ts.load(tmp_path / "fit.pickle")
    assert "its test is one of change over time" in " ".join(str(loaded.summary()).split())
    assert_allclose(loaded.effect("varying(x)", s=[1, 6])["estimate"], change["estimate"])


@pytest.mark.parametrize("term", ["varying(x)", "varying(x, 'us', 5)"])
def test_the_test_beside_the_plain_term_is_one_of_change(term):
    def pvalue(data):
        return fit(f"x + z + {term}", data).wald_test_terms().table["pvalue"].iloc[-1]

    assert pvalue(DATA) < 1e-4
    assert np.median([pvalue(cohort(600, seed, fading=0)) for seed in range(5, 12)]) > 0.15


def test_curves_by_level_beside_a_common_one_are_differences():
    results = fit("g + smooth(z) + smooth(z, by=g)", cohort(4000, 1, fading=0))
    z = np.array([-0.8, 0, 0.8])
    differences = results.effect("smooth(z, by=g)", x=z)
    assert differences["g"].tolist() == ["b"] * 3 + ["c"] * 3
    truth = np.append(1.5 * (z**2 - 1 / 3), np.zeros(3))
    assert (abs(differences["estimate"] - truth) < 2.5 * differences["se"] + 0.05).all()
    assert "differs from that of 'a'" in differences.attrs["meaning"]
    assert "other terms leave" in results.plot_effect("smooth(z, by=g)")._supxlabel.get_text()

"""Coverage studies of the shapes of effects, and of the check of fit, for `coverage`."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import sm2ts
from benchmarks.shapes import shapes
from sm2ts.datasets import simulate_registry

Model = sm2ts.TwoTimeScalePoissonGAM
Curve = Callable[[np.ndarray], np.ndarray]

END = 12.0
QUANTILES = [0.01, 0.05, 0.25, 0.5, 0.75, 0.9]
TIMES = np.array([0.05, 0.2, 0.5, 1, 2, 4, 8])

#: For each case, how x is drawn and its log hazard ratio.
SMOOTH: dict[str, tuple[Callable, Curve]] = {
    "linear": (lambda rng, n: rng.normal(size=n), lambda x: 0.4 * x),
    "linear, skewed": (lambda rng, n: rng.exponential(size=n), lambda x: 0.3 * x),
    "logarithmic": (lambda rng, n: rng.exponential(size=n), lambda x: 0.5 * np.log(x)),
    "logarithmic, long tail": (lambda rng, n: rng.lognormal(size=n), lambda x: 0.4 * np.log(x)),
    "U-shaped": (lambda rng, n: rng.normal(size=n), lambda x: 0.25 * x**2),
    "U-shaped, skewed": (lambda rng, n: rng.gamma(3, 0.5, n), lambda x: 0.3 * np.log(x) ** 2),
    "square root": (lambda rng, n: rng.exponential(size=n), lambda x: 0.6 * np.sqrt(x)),
}
#: For each case, the log hazard ratio over s.
VARYING: dict[str, Curve] = {
    "constant": lambda s: 0.5 + 0 * s,
    "linear in s": lambda s: 0.8 - 0.1 * s,
    "fading in months": lambda s: 2 * np.exp(-s / 0.3),
    "fading in a year": lambda s: 1.2 * np.exp(-s),
    "fading in years": lambda s: np.exp(-s / 3),
}


def followed(rng: np.random.Generator, log_hazard: Curve, **columns: np.ndarray) -> pd.DataFrame:
    """Records whose log-hazard (people, times) is a function of a row of times."""
    edges = END * np.linspace(0, 1, 241) ** 2
    hazard = np.exp(log_hazard((edges[None, 1:] + edges[:-1]) / 2))
    hazard = np.broadcast_to(hazard, (len(columns["u"]), len(edges) - 1))
    cumulative = np.cumsum(hazard * np.diff(edges), axis=1)
    level = rng.exponential(size=len(hazard))
    step = (cumulative < level[:, None]).sum(axis=1)
    at = np.arange(len(step)), np.minimum(step, len(edges) - 2)
    time = edges[at[1] + 1] - (cumulative[at] - level) / hazard[at]
    end = np.minimum(rng.uniform(2, 16, len(time)), END)
    return pd.DataFrame(columns | {"time": np.minimum(time, end), "event": (time <= end) * 1})


def fit(data: pd.DataFrame, right: str = "1", **options: object) -> tuple[object, bool]:
    """The default fit, and whether it warns."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = Model.from_formula(f"time ~ {right}", data, "event", "u", **options).fit()
    return results, bool(caught)


def _scores(frame: pd.DataFrame, truth: np.ndarray) -> dict:
    is_covered = (frame["lower"] <= truth) & (truth <= frame["upper"])
    return {"coverage": is_covered.mean(), "mse": ((frame["estimate"] - truth) ** 2).mean()}


def shape_of_effect(seed: int, case: str, n: int) -> list[dict]:
    """A smooth at six quantiles of x, or a binary covariate's effect at seven times."""
    rng = np.random.default_rng(seed)
    u = rng.uniform(40, 85, n)
    baseline = -2.6 + 0.03 * (u[:, None] - 62)
    if case in SMOOTH:
        draw, effect = SMOOTH[case]
        x = draw(rng, n)
        data = followed(rng, lambda s: baseline + effect(x)[:, None], u=u, x=x)
        term = "smooth(x)"
        at = {"x": np.quantile(x, QUANTILES)}
        truth = effect(at["x"]) - effect(x).mean()
    else:
        x = rng.integers(2, size=n)
        data = followed(rng, lambda s: baseline + x[:, None] * VARYING[case](s), u=u, x=x)
        term = "varying(x)"
        at = {"s": TIMES}
        truth = VARYING[case](TIMES)
    results, warned = fit(data, term)
    effect = results.effect(term, **at)
    scores = _scores(effect, truth) | {"variance": (effect["se"] ** 2).mean()}
    return [{"term": term, "truth": case, "records": n} | scores | {"warned": float(warned)}]


def summarize_effects(rows: list[dict]) -> pd.DataFrame:
    table = pd.DataFrame(rows).groupby(["term", "truth", "records"], sort=False).mean()
    table[["mse", "variance"]] **= 0.5
    return table.rename(columns={"mse": "RMSE", "variance": "se"})


def peak(seed: int, axis: str, age: int, n: int = 20_000) -> list[dict]:
    """The hazard doubles for one year of u or of t. It is followed if its interval holds that."""
    rng = np.random.default_rng(seed)
    u = rng.uniform(40, 85, n)

    def log_hazard(s: np.ndarray) -> np.ndarray:
        ages = u[:, None] + s * (axis == "t")
        return np.log(0.05) + np.log(2) * (np.floor(ages) == age)

    results, warned = fit(followed(rng, log_hazard, u=u))
    at_peak = results.hazard(u=age + 0.5 - (axis == "t"), s=1)
    is_followed = bool(_scores(at_peak, np.array([0.1]))["coverage"])
    share = float(warned or is_followed)
    return [{"case": f"one year of {axis}", "what": f"at {age}", "share": share}]


def false_alarm(seed: int, n: int) -> list[dict]:
    """Whether a true smooth model gets any warning. The seed picks the model."""
    rng = np.random.default_rng(seed)
    named_shapes = [name for name in shapes(n) if name != "15 events"]
    kinds = ["registry", "terms", *named_shapes]
    kind = kinds[seed % len(kinds)]
    if kind == "terms":
        u = rng.uniform(40, 85, n)
        x = rng.exponential(size=n)
        z = rng.integers(2, size=n)
        constant = (-2.6 + 0.03 * (u - 62) + 0.5 * np.log(x))[:, None]
        data = followed(rng, lambda s: constant + z[:, None] * np.exp(-s), u=u, x=x, z=z)
        right = "smooth(x) + varying(z)"
    else:
        is_registry = kind == "registry"
        data = simulate_registry(n, seed) if is_registry else shapes(n)[kind].simulate(n, seed)
        data = data.rename(columns={"years": "time", "age": "u", "cause": "event"})
        right = "1"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sm2ts.CompetingRisks.from_formula(f"time ~ {right}", data, "event", "u").fit()
    return [{"case": "true smooth models", "what": f"{n:,}", "share": float(bool(caught))}]


def thin_start(seed: int, shape: int) -> list[dict]:
    """5,000 people enter at gamma times, under a hazard that is high early on."""
    rng = np.random.default_rng(seed)
    n = 5_000
    data = followed(rng, high_early, u=rng.uniform(40, 85, n))
    data["entry"] = rng.gamma(shape, 3 / shape, n)
    results, _ = fit(data[data["time"] > data["entry"]], entry="entry")
    s = np.linspace(0, 5, 2001)
    cumulative = np.append(0, np.cumsum(np.exp(high_early(s[1:] - s[1] / 2)) * s[1]))

    case = f"entry times of shape {shape}"
    rows = []
    for given in (0, 1):
        curve = results.survival(u=65, s=5, given=given)
        truth = np.exp(np.interp(given, s, cumulative) - cumulative[-1:])
        is_supported = curve["supported"].item()
        is_wrong = is_supported and not _scores(curve, truth)["coverage"]
        rows.append({"case": case, "what": f"supported from {given}", "share": is_supported * 1.0})
        rows.append({"case": case, "what": f"and missed from {given}", "share": is_wrong * 1.0})
    return rows


def high_early(s: np.ndarray) -> np.ndarray:
    return -2.6 + 1.6 * np.exp(-s / 0.7)


def sampled(seed: int, n: int) -> list[dict]:
    """The average survival of a population with a strong covariate, and a contrast in it."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    z = rng.integers(2, size=n)
    log_rate = (-2.6 + x + 0.7 * z)[:, None]
    data = followed(rng, lambda s: log_rate, u=rng.uniform(40, 85, n), x=x, z=z)
    results, _ = fit(data, "x + z")

    s = np.array([2.0, 5, 8])
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    low, high = (
        np.average(np.exp(-np.outer(np.exp(-2.6 + nodes + effect), s)), 0, weights)
        for effect in (0, 0.7)
    )
    rows = []
    for population in ("fixed", "sampled"):
        at = {"data": data, "s": s, "average": True, "population": population}
        frames = {
            "survival": (results.survival(**at), (low + high) / 2),
            "difference": (results.contrast({"z": 1}, {"z": 0}, "survival", **at), high - low),
        }
        for what, (frame, truth) in frames.items():
            rows.append(
                {"case": population, "what": what, "share": _scores(frame, truth)["coverage"]}
            )
    return rows

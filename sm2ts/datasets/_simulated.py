"""A simulated cancer registry whose hazards are known."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sm2ts._messages import one_of, whole_number
from sm2ts._typing import Array, Seed

CAUSES = ("cancer", "other")
_LONGEST = 10.5


def true_hazard(cause: str, u: ArrayLike, s: ArrayLike, chemo: ArrayLike = False) -> Array:
    """The hazard, per year, behind :func:`simulate_registry`.

    Cancer deaths peak two years after diagnosis, the less so the older the patient. Other
    deaths follow Gompertz's law in current age. With chemotherapy the peak is higher and other
    deaths are rarer.

    Parameters
    ----------
    cause : {"cancer", "other"}
    u, s : array_like
        Age at diagnosis and years since. They broadcast against each other.
    chemo : bool or array_like
        Whether the patient is in the chemotherapy group.

    Returns
    -------
    ndarray
    """
    u, s, chemo = (np.asarray(values, dtype=float) for values in (u, s, chemo))
    if one_of("cause", cause, CAUSES) == "other":
        return np.exp(-5.6 + 0.095 * (u + s - 50) - 0.4 * chemo)
    peak = np.maximum(95 - u, 0) / 45 * np.exp(-(((s - 2) / 1.6) ** 2))
    return np.exp(-4.0 + 0.03 * (u - 50) - 0.12 * s + (0.9 + 0.8 * chemo) * peak - 0.2 * chemo)


def true_incidence(cause: str, u: ArrayLike, s: ArrayLike, chemo: ArrayLike = False) -> Array:
    """The cumulative incidence behind :func:`simulate_registry`, to about 1e-6.

    Parameters
    ----------
    cause : {"cancer", "other"}
    u, s : array_like
        Age at diagnosis and years since. They broadcast against each other.
    chemo : bool or array_like
        Whether the patient is in the chemotherapy group.

    Returns
    -------
    ndarray
    """
    u, s, chemo = (np.asarray(values, dtype=float)[..., None] for values in (u, s, chemo))
    steps = 1000
    middles = s * (np.arange(steps) + 0.5) / steps
    total = np.sum([true_hazard(each, u, middles, chemo) for each in CAUSES], axis=0)
    deaths = -np.diff(np.exp(-np.cumsum(total * s / steps, axis=-1)), prepend=1.0)
    return (deaths * true_hazard(cause, u, middles, chemo) / total).sum(axis=-1)


def simulate_registry(n: int = 202_242, rng: Seed = 0, *, treatment: bool = False) -> pd.DataFrame:
    """Simulate a registry of patients diagnosed at ages 50 to 100.

    Follow-up ends after 4 to 10.5 years. The hazards are :func:`true_hazard`.

    Parameters
    ----------
    n : int
        The number of patients. The default is the size of the paper's cohort.
    rng : int or numpy.random.Generator
        The seed.
    treatment : bool
        Whether to add a column `chemo` ("yes" or "no"). Older patients are treated less often.

    Returns
    -------
    DataFrame
        The exact `age` at diagnosis, `years` of follow-up, and `cause` ("censored", "cancer"
        or "other").
    """
    n = whole_number("n", n, 1)
    rng = np.random.default_rng(rng)
    age = 50 + 50 * rng.beta(1.3, 2.6, n)
    years = rng.uniform(4, _LONGEST, n)
    chemo = rng.random(n) < 0.65 - 0.01 * (age - 50) if treatment else np.zeros(n, bool)

    # Thinning: candidates arrive at a rate above the total hazard, and most are rejected.
    ceiling = true_hazard("other", age, _LONGEST, chemo) + np.exp(-2.3 + 0.03 * (age - 50))
    status = np.zeros(n, int)
    clock = np.zeros(n)
    waiting = np.arange(n)
    while len(waiting):
        clock[waiting] += rng.exponential(1 / ceiling[waiting])
        waiting = waiting[clock[waiting] < years[waiting]]
        at = (age[waiting], clock[waiting], chemo[waiting])
        cancer, other = (true_hazard(cause, *at) for cause in CAUSES)
        draw = rng.random(len(waiting)) * ceiling[waiting]
        status[waiting] = np.select([draw < cancer, draw < cancer + other], [1, 2])
        waiting = waiting[status[waiting] == 0]

    labels = np.array(["censored", *CAUSES], dtype=object)
    years = np.where(status > 0, clock, years)
    data = pd.DataFrame({"age": age, "years": years, "cause": labels[status]})
    return data.assign(chemo=np.where(chemo, "yes", "no")) if treatment else data

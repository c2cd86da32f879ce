"""A simulated illness-death cohort, whose state probabilities are known.

After the illness, death comes sooner if the illness came early, and is likeliest just after it. So
neither clock is enough by itself. With `markov`, it depends on the time since the start alone.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.integrate import quad

STATES = {"ill": ("ill_time", "ill"), "dead": ("dead_time", "dead")}
Array = np.ndarray


def _illness_risk(u: Array, x: Array) -> Array:
    return 0.12 * np.exp(0.01 * (u - 60) + 0.4 * x)


def _to_ill(u: Array, x: Array, s: Array) -> Array:
    """The cumulative hazard of risk x (0.5 + exp(-s / 3))."""
    return _illness_risk(u, x) * (0.5 * s - 3 * np.expm1(-s / 3))


def _to_dead(u: Array, s: Array) -> Array:
    """The cumulative hazard of death without illness, which is Gompertz's in age."""
    return 0.015 * np.exp(0.07 * (u - 60)) * np.expm1(0.07 * s) / 0.07


def _after_illness(u: Array, x: Array, entered: Array, s: Array, markov: bool) -> Array:
    """The cumulative hazard of death, from the illness up to `s`."""
    risk = 0.15 * np.exp(0.02 * (u - 60) + 0.3 * x)
    stay = s - entered
    if markov:
        return risk * (0.6 * stay + 4.5 * (np.exp(-entered / 3) - np.exp(-s / 3)))
    return risk * (1 + 2 * np.exp(-entered / 2)) * (0.6 * stay - np.expm1(-stay))


def _event_times(cumulative: Callable[[Array], Array], low: Array, rises: Array) -> Array:
    """By bisection, up to 20."""
    high = np.full(len(rises), 20.0)
    for _ in range(45):
        middle = (low + high) / 2
        is_reached = cumulative(middle) >= rises
        low = np.where(is_reached, low, middle)
        high = np.where(is_reached, middle, high)
    return high


def histories(n: int, seed: int, markov: bool = False) -> pd.DataFrame:
    """Followed for 5 to 12 years. `x` is normal, and `group` has no effect."""
    rng = np.random.default_rng(seed)
    u = rng.uniform(40, 80, n)
    x = rng.normal(size=n)
    end = rng.uniform(5, 12, n)
    rises = rng.standard_exponential((3, n))
    ill = _event_times(lambda s: _to_ill(u, x, s), np.zeros(n), rises[0])
    direct = _event_times(lambda s: _to_dead(u, s), np.zeros(n), rises[1])
    later = _event_times(lambda s: _after_illness(u, x, ill, s, markov), ill, rises[2])
    dead = np.where(ill < direct, later, direct)
    last = np.minimum(dead, end)
    return pd.DataFrame(
        {
            "age": u,
            "x": x,
            "group": rng.choice(["a", "b", "c"], n),
            "ill_time": np.minimum(ill, last),
            "ill": (ill < last).astype(int),
            "dead_time": last,
            "dead": (dead < end).astype(int),
        }
    )


def first_events(data: pd.DataFrame) -> pd.DataFrame:
    """The same people as competing risks."""
    cause = np.select([data["ill"] == 1, data["dead"] == 1], ["ill", "dead"], "censored")
    return data.assign(years=data["ill_time"], cause=cause)


def true_probabilities(u: float, x: float, s: float) -> Array:
    """Of the start, illness and death."""

    def healthy(time: float) -> float:
        return np.exp(-_to_ill(u, x, time) - _to_dead(u, time))

    def ill_since(entered: float) -> float:
        density = healthy(entered) * _illness_risk(u, x) * (0.5 + np.exp(-entered / 3))
        return density * true_survival(u, x, entered, s)

    ill, _ = quad(ill_since, 0, s)
    return np.array([healthy(s), ill, 1 - healthy(s) - ill])


def true_survival(u: float, x: float, entered: float, s: Array) -> Array:
    """From the illness on."""
    return np.exp(-_after_illness(u, x, entered, s, markov=False))


def true_death_ratio(u: Array, x: float, entered: float, s: Array) -> Array:
    """The hazard of death after the illness, over that without it."""
    step = 1e-6
    later, earlier = (_after_illness(u, x, entered, s + h, markov=False) for h in (step, -step))
    return (later - earlier) / (_to_dead(u, s + step) - _to_dead(u, s - step))

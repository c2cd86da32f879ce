"""The search for the best smoothing parameters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import ndimage, optimize

from sm2ts._typing import Array
from sm2ts.solver.banded import Singular
from sm2ts.solver.criterion import Criterion, Trial
from sm2ts.solver.newton import Solution

#: The scan's points on each axis, and its least rho relative to the events for a coefficient.
#: AIC and BIC have several minima far more often than REML, and AIC has them at very low rho.
SCANS = {"reml": (4, 3e-3), "aic": (7, 2e-4), "bic": (6, 3e-3)}
#: The least rho of a cautious search, likewise.
CAUTIOUS = 1.0
#: A minimum of the scan is refined if it is within this distance of the best value found.
MARGIN = 2.0
#: A rough fit that ended on a long step takes another, if it is this close to the scan's best.
CLOSE = 5.0
#: The scan for AIC goes no rougher once it is this far above its best, and rising.
FAR_UP = 20.0
#: The upper bound of rho, in knees (see `Coordinates`).
BEYOND_KNEE = 1e4
#: The descent keeps this factor below that bound, where the gradient drowns in rounding error.
#: A rho that ends there is put at the bound.
SHORT_OF_BOUND = 300.0
#: Below a penalty's own limit, the scan covers at least this factor.
_LEAST_SCAN = 100.0


class Choice(NamedTuple):
    """The smoothing chosen, parameters close to the fit there, and what was tried."""

    rho: Array
    params: Array
    #: A row for each trial: its rho, then the criterion.
    tried: Array
    #: Whether the search ended at a minimum.
    converged: bool = True


class _Visit(NamedTuple):
    """A point of the descent, with the derivatives by z of the criterion and the parameters."""

    z: Array
    trial: Trial
    gradient: Array
    slopes: Array


class _Descent(NamedTuple):
    """Where a descent ended, and whether that is a minimum."""

    trial: Trial
    converged: bool


def _box(low: Array, high: Array) -> dict[str, Any]:
    """The keywords that keep SLSQP's x between these bounds.

    Before SciPy 1.16, a step that passes a bound by rounding error gives a warning, and no warning
    can be silenced for one thread alone. There the same bounds are given as constraints.
    """
    if np.lib.NumpyVersion(scipy.__version__) >= "1.16.0":
        return {"bounds": optimize.Bounds(low, high)}
    slopes = np.vstack([np.eye(len(low)), -np.eye(len(low))])
    ends = np.append(-low, high)
    within = {"type": "ineq", "fun": lambda x: slopes @ x + ends, "jac": lambda x: slopes}
    return {"constraints": within}


def least_rho(weight: Array, is_cautious: bool) -> Array:
    """The lower bound of a search, where a coefficient has the information `weight`."""
    if is_cautious:
        return CAUTIOUS * weight
    return np.maximum(1e-4 * np.minimum(weight, 1), 1e-8 * weight)


class Coordinates:
    """z = log(1 + knee / rho), in which the search runs.

    Beyond the knee the penalty outweighs the data on even the smoothest curved component,
    and a criterion is linear in 1 / rho: a plateau in log rho, on which optimizers stall. In z
    it keeps its slope up to the bound. Far below the knee, z is minus log rho plus a constant.
    """

    def __init__(
        self, criterion: Criterion, weight: Array, least: Array, greatest: Array, limit: Array
    ) -> None:
        """For each rho: a coefficient's information, the range of S's eigenvalues, any limit."""
        # The outer limits keep H well enough conditioned for the criterion's gradient.
        stiffest = 1e10 * weight / greatest
        self.knee = np.minimum(2 * weight / least, stiffest / 100)
        unlimited = self.of(np.minimum(BEYOND_KNEE * self.knee, stiffest))
        self.low = np.maximum(unlimited, self.of(limit))
        self.near_low = np.maximum(self.of(self.rho(unlimited) / SHORT_OF_BOUND), self.low)
        self.high = self.of(least_rho(weight, criterion.cautious))
        points, roughest = SCANS[criterion.name]
        last = np.clip(self.of(roughest * weight), self.of(limit / _LEAST_SCAN), self.high)
        self.scan = np.linspace(self.low, last, points)

    def of(self, rho: Array | float) -> Array:
        return np.log1p(self.knee / rho)

    def rho(self, z: Array) -> Array:
        return self.knee / np.expm1(z)

    def pace(self, z: Array) -> Array:
        """The derivative of log rho."""
        return 1 / np.expm1(-z)


def _guess(params: Array, values: Array, index: tuple[int, ...]) -> Array | None:
    """A start from the cells of a grid that come before: a neighbour, moved as its own did."""
    before = [(*index[:k], i - 1, *index[k + 1 :]) for k, i in enumerate(index) if i]
    before = [cell for cell in before if np.isfinite(values[cell])]
    if len(before) == 2 and np.isfinite(values[corner := (index[0] - 1, index[1] - 1)]):
        return params[before[0]] + params[before[1]] - params[corner]
    return params[before[0]] if before else None


def _hopeless(values: Array, index: tuple[int, ...]) -> bool:
    """Whether the criterion is already far up, and rising, towards a cell along both axes."""
    if len(index) < 2 or min(index) < 2:
        return False
    i, j = index
    paths = (values[i - 2 : i, j], values[i, j - 2 : j])
    return all(near >= far and near > values.min() + FAR_UP for far, near in paths)


def _minima(values: Array) -> list[tuple[int, ...]]:
    """The cells that no neighbour along an axis undercuts, lowest first."""
    cross = ndimage.generate_binary_structure(values.ndim, 1)
    lowest = ndimage.minimum_filter(values, footprint=cross, mode="nearest")
    cells = np.argwhere((values == lowest) & (values < np.inf))
    return sorted(map(tuple, cells), key=values.__getitem__)


class Search:
    """Minimizes a criterion over rho[free], and keeps a record of the values tried.

    It starts from `origin`: the smoothing parameters, or with a border the solution there.
    """

    def __init__(
        self, criterion: Criterion, origin: Array | Solution, free: slice = slice(None)
    ) -> None:
        self.criterion = criterion
        self._free = free
        self._rho = origin.penalty.rho if isinstance(origin, Solution) else origin
        self._tried: dict[tuple[float, ...], float] = {}
        events = criterion.likelihood.totals
        scales = []
        for block, place, _ in criterion.roughness.placed(len(events)):
            weight = events.mean() / block.size
            if isinstance(origin, Solution) and place.start < criterion.roughness.n_effects:
                point = origin.point
                weight = (point.complete or point.information).corner_diagonal()[place].mean()
            for k, difference in enumerate(block.differences):
                spectrum = block.eigenvalues[k]
                least = spectrum[spectrum > 0].min()
                scales.append((weight, least, spectrum.max(), difference.stiffest))
        self.coordinates = Coordinates(criterion, *np.array(scales)[free].T)

    def _whole(self, rho: Array) -> Array:
        whole = self._rho.copy()
        whole[self._free] = rho
        return whole

    def _trial(self, rho: Array, start: Array, rough: bool = False) -> Trial | None:
        fit = self.criterion.roughly_at if rough else self.criterion.at
        try:
            trial = fit(self._whole(rho), start)
        except Singular:
            return None
        self._tried[tuple(rho)] = trial.value
        return trial

    def _sweep(self, axes: Sequence[Array], start: Array, rough: bool) -> tuple[Array, Array]:
        """The criterion and the parameters on a grid; infinite where there is no fit."""
        shape = [len(axis) for axis in axes]
        values = np.full(shape, np.inf)
        params = np.zeros((*shape, len(start)))
        hasty = []
        for index in np.ndindex(*shape):
            if rough and self.criterion.name == "aic" and _hopeless(values, index):
                continue
            rho = np.array([axis[i] for axis, i in zip(axes, index)])
            guess = _guess(params, values, index)
            trial = None if guess is None else self._trial(rho, guess, rough)
            trial = trial or self._trial(rho, start, rough)
            if trial is not None:
                values[index] = trial.value
                params[index] = trial.params
                if trial.solution.gain > self.criterion.scale:
                    hasty.append((index, rho))
        if not np.isfinite(values).any():
            raise Singular
        for index, rho in hasty:
            is_close = values[index] < values.min() + CLOSE
            if is_close and (trial := self._trial(rho, params[index], rough)):
                values[index] = trial.value
                params[index] = trial.params
        return values, params

    def _choice(self, rho: Array, params: Array, converged: bool = True) -> Choice:
        tried = np.array([(*key, value) for key, value in self._tried.items()])
        return Choice(self._whole(rho), params, tried, converged)

    def on_grid(self, axes: Sequence[Array], start: Array) -> Choice:
        """The best point of the user's grid."""
        axes = [np.unique(axis)[::-1] for axis in axes]
        values, params = self._sweep(axes, start, rough=False)
        best = np.unravel_index(values.argmin(), values.shape)
        return self._choice(np.array([axis[i] for axis, i in zip(axes, best)]), params[best])

    def _scan(self, start: Array) -> tuple[Array, Array]:
        """Rough values on the scan's grid. A guide's are moved to meet the true at the best."""
        axes = list(self.coordinates.rho(self.coordinates.scan).T)
        likelihood = self.criterion.likelihood
        if (guide := likelihood.guide(start)) is likelihood:
            return self._sweep(axes, start, rough=True)
        criterion = self.criterion
        self.criterion = replace(self.criterion, likelihood=guide)
        try:
            values, params = self._sweep(axes, start, rough=True)
        finally:
            self.criterion = criterion
        best = np.unravel_index(values.argmin(), values.shape)
        tried = dict(self._tried)
        trial = self._trial(
            np.array([axis[i] for axis, i in zip(axes, best)]), params[best], rough=True
        )
        shift = 0.0 if trial is None else trial.value - values[best]
        self._tried = {rho: value + shift for rho, value in tried.items()}
        return values + shift, params

    def climb(self, axes: Sequence[Array], start: Array) -> Choice:
        """A best point of a grid: from the best of every third, step to better neighbours."""
        axes = [np.unique(axis)[::-1] for axis in axes]
        values, params = self._sweep([axis[::3] for axis in axes], start, rough=True)
        coarse = np.unravel_index(values.argmin(), values.shape)
        here = tuple(3 * int(i) for i in coarse)
        seen = dict[tuple[int, ...], Trial | None]()
        start = params[coarse]
        steps = np.indices([3] * len(axes)).reshape(len(axes), -1).T - 1
        while True:
            for cell in map(tuple, (here + steps).tolist()):
                if cell not in seen and all(0 <= i < len(axis) for i, axis in zip(cell, axes)):
                    seen[cell] = self._trial(
                        np.array([axis[i] for axis, i in zip(axes, cell)]), start, rough=True
                    )
            fitted = {cell: trial for cell, trial in seen.items() if trial is not None}
            if not fitted:
                raise Singular
            best = min(fitted, key=lambda cell: fitted[cell].value)
            if best == here:
                return self._choice(fitted[best].rho[self._free], fitted[best].params)
            here = best
            start = fitted[best].params

    def everywhere(self, start: Array) -> Choice:
        """Scan coarsely from the stiffest fit on, and refine each promising minimum."""
        c = self.coordinates
        z = c.scan
        values, params = self._scan(start)
        best = None
        refined = set[tuple[int, ...]]()
        while len(refined) < 3 and (waiting := [i for i in _minima(values) if i not in refined]):
            index = waiting[0]
            if best is not None and values[index] > best.trial.value + MARGIN:
                break
            try:
                found = self._descend(z[index, range(len(index))], params[index])
            except Singular:  # so little smoothing that only the rough fit existed
                values[index] = np.inf
                self._tried.pop(tuple(c.rho(z)[index, range(len(index))]), None)
                continue
            refined.add(index)
            best = found if best is None or found.trial.value < best.trial.value else best
        if best is None:
            raise Singular
        return self._rounded(best)

    def near(self, start: Array) -> Choice:
        """The minimum that lies downhill of the origin."""
        return self._rounded(self._descend(self.coordinates.of(self._rho[self._free]), start))

    def _rounded(self, descent: _Descent) -> Choice:
        """Rounding log10 rho keeps the search's own rounding noise out of the results."""
        best = descent.trial
        rho = 10 ** np.round(np.log10(best.rho[self._free]), 3)
        self._tried[tuple(rho)] = self._tried.pop(tuple(best.rho[self._free]))
        return self._choice(rho, best.params, descent.converged)

    def _visit(self, z: Array, start: Array) -> _Visit | None:
        """The trial at `z` with its derivatives; None if either fails numerically."""
        rho = self.coordinates.rho(z)
        pace = self.coordinates.pace(z)
        try:
            sloped = self.criterion.with_slopes(self._whole(rho), start, self._free, pace)
        except Singular:
            return None
        self._tried[tuple(rho)] = sloped.trial.value
        return _Visit(z, *sloped)

    def _descend(self, z: Array, params: Array) -> _Descent:
        """Follow the gradient from `z`, starting each fit from the best one so far."""
        c = self.coordinates
        origin = np.clip(z, c.near_low, c.high)
        first = self._visit(origin, params)
        if first is None:
            raise Singular
        best = first
        # SLSQP's first step is minus the gradient. In these units it moves z by at most 1.
        unit = 1 / np.sqrt(np.maximum(np.abs(first.gradient), 1.0))

        def objective(x: Array) -> tuple[float, Array]:
            nonlocal best
            z = np.clip(origin + unit * x, c.near_low, c.high)
            move = z - best.z
            visit: _Visit | None = best
            if np.abs(move).max() > 1e-9:
                start = best.trial.params + best.slopes @ move / max(1.0, np.abs(move).max())
                visit = self._visit(z, start)
            if visit is None:
                return 1e3, np.zeros(len(z))
            if visit.trial.value < best.trial.value:
                best = visit
            return visit.trial.value - first.trial.value, visit.gradient * unit

        box = _box((c.near_low - origin) / unit, (c.high - origin) / unit)
        enough = self.criterion.precision
        outcome = optimize.minimize(objective, 0 * z, jac=True, method="SLSQP", tol=enough, **box)
        converged = bool(outcome.success)
        stiff = best.z < c.near_low + 1e-9
        if not stiff.any():
            return _Descent(best.trial, converged)
        z = np.where(stiff, c.low, best.z)
        at_bound = self._trial(c.rho(z), best.trial.params + best.slopes @ (z - best.z))
        return _Descent(at_bound or best.trial, converged)

"""The covariance of causes that are coupled, which takes one inverse for them all."""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from sm2ts._typing import Array, Label
from sm2ts.estimation.counts import CauseCounts
from sm2ts.estimation.coupled import Causes
from sm2ts.estimation.likelihoods.intervals import Between, missing_between
from sm2ts.estimation.likelihoods.rows import Rates
from sm2ts.estimation.mixing import Mixing, elapsed
from sm2ts.solver.covariance import Covariance
from sm2ts.solver.posterior import observed_system
from sm2ts.solver.smoothing import Optimum
from sm2ts.solver.system import inverse_root


class _Information:
    """The penalized information of all causes: the effects' corner, and each stratum's part."""

    def __init__(self, optima: Mapping[Label, Optimum]) -> None:
        self.effects: dict[Label, slice] = {}
        self.surfaces: dict[Label, slice] = {}
        corners, crosses, blocks, effects, members, first, p, k = [], [], [], [], [], 0, 0, 0
        for label, optimum in optima.items():
            own = observed_system(optimum).information.plus(optimum.penalty.information)
            pattern, scale = optimum.penalty.roughness.pattern, optimum.criterion.scale
            corners.append(own.square_corner() / scale)
            n, n_strata = len(corners[-1]), len(own.blocks)
            crosses.append(
                np.zeros((n_strata, pattern.size, 0)) if own.cross is None else own.cross / scale
            )
            blocks.append([pattern.dense(block / scale) for block in own.blocks])
            self.effects[label], self.surfaces[label] = (
                slice(p, p := p + n),
                slice(k, k := k + pattern.size),
            )
            index = np.arange(first, first := first + len(optimum.params))
            effects.append(index[:n])
            members.append(index[n:].reshape(n_strata, -1))
        self.corner = block_diag(*corners)
        self.cross = np.array([block_diag(*each) for each in zip(*crosses)])
        self.blocks = np.array([block_diag(*each) for each in zip(*blocks)])
        #: Where the effects and each stratum's coefficients lie among all parameters.
        self.shared, self.members = np.concatenate(effects), np.hstack(members)

    def subtract(self, first: Label, second: Label, between: Between, scale: float) -> None:
        """Take a block between two causes, and its transpose."""
        pairs = (
            (first, second, between.corner, between.crosses[0], between.blocks),
            (second, first, between.corner.T, between.crosses[1], between.blocks.swapaxes(1, 2)),
        )
        for one, other, corner, cross, blocks in pairs:
            self.corner[self.effects[one], self.effects[other]] -= corner / scale
            self.cross[:, self.surfaces[one], self.effects[other]] -= cross / scale
            self.blocks[:, self.surfaces[one], self.surfaces[other]] -= blocks / scale

    def inverse(self) -> Covariance:
        through = np.zeros((len(self.shared) + self.members.size, len(self.shared)))
        through[self.shared], schur, blocks = np.eye(len(self.shared)), self.corner.copy(), []
        for index, block, cross in zip(self.members, self.blocks, self.cross):
            root = inverse_root(block)
            blocks.append(root @ root.T)
            through[index] = -blocks[-1] @ cross
            schur += cross.T @ through[index]
        return Covariance(list(self.members), blocks, through @ inverse_root(schur))


def joint_covariance(
    causes: Causes, optima: Mapping[Label, Optimum]
) -> tuple[Covariance, Covariance]:
    """The inverse information of all the solver's parameters; and what is to be added to it.

    The time of an event within its interval bears on all causes' scores.
    In groups of u, each cause's parameters also move the shares at risk of every cause. The
    error of the ages at entry is added, as for an estimate that is plugged in.
    """
    information = _Information(optima)
    p, (n_strata, size) = len(information.shared), information.members.shape
    pulls = np.zeros((n_strata, p + size, 0))
    if causes.mixing is not None:
        pulls = _add_shares(information, causes, causes.mixing, optima)
    for (a, first), (b, second) in combinations(causes.with_intervals().items(), 2):
        between = missing_between(first, second, (optima[a].params, optima[b].params))
        information.subtract(
            a, b, between, np.sqrt(optima[a].criterion.scale * optima[b].criterion.scale)
        )
    inverse = information.inverse()
    if not p:  # the strata share nothing, so each one's ages move only its own coefficients
        moves = [block @ own for block, own in zip(inverse.blocks, pulls)]
        return inverse, Covariance(inverse.members, [own @ own.T for own in moves], inverse.root)
    dense = np.zeros((len(inverse.root), n_strata, pulls.shape[2]))
    for g, own in enumerate(pulls):
        dense[np.append(information.shared, information.members[g]), g] = own
    return inverse, Covariance([], [], inverse.times(dense.reshape(len(dense), -1)))


class _Cause(NamedTuple):
    """One cause in the rows of its groups."""

    counts: CauseCounts
    rates: Rates
    #: Relative risks, and expected events over the dispersion, (rows, s).
    risks: Array
    weights: Array
    #: Each row's mean design, with a 1 for each coefficient of a change in time; and those bases.
    design: Array
    changes: Array


def _cause(causes: Causes, label: Label, optimum: Optimum) -> _Cause:
    counts, likelihood, params = causes.counts[label], causes[label], optimum.params
    rows, sample, grid = counts.rows, causes.sample, causes.design.grid
    design = np.zeros((rows.shape[0] - rows.n_exact, counts.cause.n_effects))
    changes = np.zeros((*grid.shape, 0))
    if counts.cause.n_effects:
        grouped = np.flatnonzero(grid.sizes[sample.rows % len(grid.sizes)] > 1)
        row = counts.row_numbers(sample.rows[grouped], grouped) - rows.n_exact
        shares = 1 / np.bincount(row)[row]
        averaging = sparse.csr_array((shares, (row, np.arange(len(row)))), (len(design), len(row)))
        effects = counts.effects(grouped).centred(counts.centre)
        border = effects.border
        design[:, border.dense] = averaging @ effects.dense
        design[:, border.sparse] = (averaging @ effects.sparse).toarray()
        if border.changes:
            changes = np.ones((*grid.shape, design.shape[1]))
        for z, (places, basis) in zip(effects.changing.T, border.changes):
            design[:, places], changes[:, :, places] = (averaging @ z)[:, None], basis
    weights = likelihood.counts(params)[1] / optimum.criterion.scale
    return _Cause(
        counts,
        likelihood.rates(params),
        likelihood.relative_risks(params),
        weights,
        design,
        changes,
    )


class _InGroup:
    """One cause in one stratum's group. Its coordinates are those of `columns`, then `used`."""

    def __init__(self, cause: _Cause, band: int, g: int, group: int, times: Array) -> None:
        rows, products = cause.counts.rows, cause.counts.products
        bins, self.parts = rows.bands[band][group], cause.rates.parts[band][g, group]
        self.risks, self.weights = (
            rows.split(v)[1][band][g, group] for v in (cause.risks, cause.weights)
        )
        first = int(rows.number(np.array(g), bins[0])) - rows.n_exact
        x = cause.design[first : first + len(self.parts)]
        #: The effects' design (classes, s, coordinates), and the map from those to the effects.
        self.x, self.columns = x[:, None] * np.ones((len(times), 1)), np.eye(x.shape[1])
        if cause.changes.size:
            self.x *= cause.changes[bins[0]]
        elif x.shape[1] > len(x):
            self.x, self.columns = np.eye(len(x))[:, None] * np.ones((len(times), 1)), x
        basis = products.surface.rows(products.u[bins], products.s[None])
        self.used = np.flatnonzero(basis.any(axis=(0, 1)))
        self._basis = basis[:, :, self.used].swapaxes(0, 1)  # (s, ages, used)
        rates = np.exp(cause.rates.fine[g, bins]).T
        self._cumulative = times @ rates
        self._slopes = np.tensordot(times, rates[:, :, None] * self._basis, 1)

    def direct(self) -> Array:
        """The derivatives of the log-rate (classes, s, coordinates), with the shares fixed."""
        surface = (self.parts.transpose(2, 0, 1) @ self._basis).swapaxes(0, 1)
        return np.concatenate([self.x, surface], axis=2)

    def cumulative(self, lean: Array) -> Array:
        """Those of the cumulative hazards, summed over ages with weights (classes, ages, s)."""
        level = np.einsum("cas,sa->cs", lean, self._cumulative)[..., None]
        surface = (lean.transpose(2, 0, 1) @ self._slopes).swapaxes(0, 1)
        return self.risks[..., None] * np.concatenate([level * self.x, surface], axis=2)


def _add_shares(
    information: _Information, causes: Causes, mixing: Mixing, optima: Mapping[Label, Optimum]
) -> Array:
    """Add what the shares' dependence gives, and return each stratum's pulls of its ages' errors.

    A row's log mean moves with an age's logit by that age's part of the events less its share
    of those at risk; the logit falls by the cumulative hazard of each cause.
    """
    grid, roots, p = mixing.grid, mixing.ages.roots, len(information.shared)
    every, times = [_cause(causes, *each) for each in optima.items()], elapsed(grid, mixing.ages)
    pulls = np.zeros((len(roots), p + information.members.shape[1], roots.shape[2]))
    for band, (bins, shares) in enumerate(zip(every[0].counts.rows.bands, mixing.shares)):
        for g, group in np.ndindex(*shares.shape[:2]):
            here = [_InGroup(cause, band, g, group, times[g]) for cause in every]
            added, on_ages = _through_shares(here, shares[g, group])
            # From the coordinates of each cause in turn to all effects, and the splines used.
            is_x = np.concatenate(
                [np.arange(len(h.columns) + len(h.used)) < len(h.columns) for h in here]
            )
            columns = block_diag(*(own.columns for own in here))
            used = np.concatenate(
                [h.used + information.surfaces[c].start for c, h in zip(optima, here)]
            )
            information.corner += columns.T @ added[np.ix_(is_x, is_x)] @ columns
            information.cross[g, used] += added[np.ix_(~is_x, is_x)] @ columns
            information.blocks[g][np.ix_(used, used)] += added[np.ix_(~is_x, ~is_x)]
            on_ages = on_ages @ roots[g, np.searchsorted(grid.in_groups, bins[group])]
            pulls[g, :p] += columns.T @ on_ages[is_x]
            pulls[g, p + used] += on_ages[~is_x]
    return pulls


def _through_shares(causes: list[_InGroup], shares: Array) -> tuple[Array, Array]:
    """What one group adds to the information, and its information with the ages' logits."""
    size, first = sum(len(own.columns) + len(own.used) for own in causes), 0
    added, on_ages = np.zeros((size, size)), np.zeros((size, shares.shape[1]))
    for cause in causes:
        lean, seen = cause.parts - shares, cause.weights > 0
        root = np.sqrt(cause.weights[seen])[:, None]
        total = -np.hstack([other.cumulative(lean)[seen] for other in causes]) * root
        direct = cause.direct()[seen] * root
        own = slice(first, first := first + direct.shape[1])
        total[:, own] += direct
        added += total.T @ total
        added[own, own] -= direct.T @ direct
        on_ages += total.T @ (lean.swapaxes(1, 2)[seen] * root)
    return added, on_ages

"""Joint ungrouping: who in the open interval is of which age, and what not knowing it costs."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import log_softmax, softmax

from sm2ts._typing import Array
from sm2ts.estimation.counts import CauseCounts
from sm2ts.estimation.grouped import GroupedFit, fit_grouped
from sm2ts.estimation.grouping import Grouping
from sm2ts.estimation.likelihoods.open_group import OpenGroupLikelihood
from sm2ts.estimation.likelihoods.table import capped_exp
from sm2ts.estimation.sample import Sample
from sm2ts.lexis.grid import Grid
from sm2ts.solver.covariance import Covariance, matrix_root
from sm2ts.solver.smoothing import Optimum, Options
from sm2ts.solver.system import inverse_root
from sm2ts.splines.basis import Basis
from sm2ts.splines.surfaces import OnlyU


@dataclass(frozen=True)
class Ages:
    """For each stratum, the distribution of u within the open interval."""

    #: (strata, ages), among those at risk at the edge of s numbered `edge`.
    log_shares: Array
    edge: Array
    #: (strata, ages, ages): roots of the covariances of `log_shares`, up to a common shift.
    roots: Array


def ungroup_ages(sample: Sample) -> Ages:
    """Ungroup the numbers at risk where the open group is largest: at entry, unless it is late."""
    grid, n_open, n_strata = sample.grid, sample.grid.n_open, len(sample.tables)
    basis = Basis(grid.u_edges[0], grid.u_edges[-1], 3 + min(max(grid.shape[0] // 3, 2), 25))
    widths = np.diff(grid.u_edges)
    rows = basis(grid.u[-n_open:])
    ages = Ages(
        np.full((n_strata, n_open), -np.log(n_open)),
        np.zeros(n_strata, int),
        np.zeros((n_strata, n_open, n_open)),
    )
    for g, table in enumerate(sample.tables):
        if not table.exposure[-1].any():
            continue
        at_risk = table.at_risk
        if at_risk is None or not at_risk[-1].any():
            at_risk = table.exposure / grid.s_widths
        ages.edge[g] = np.argmax(at_risk[-1] >= at_risk[-1].max() * (1 - 1e-9))
        edges, counts = (grid.u_edges, np.array([0.0, 1.0])), at_risk[:, [ages.edge[g]]]
        fitted = _fit_ages(
            Grouping(counts, (grid.composition, None), edges, 1, exposure=widths[:, None]), basis
        )
        ages.log_shares[g] = log_softmax(rows @ fitted.estimate.params + np.log(widths[-n_open:]))
        ages.roots[g] = matrix_root(rows @ fitted.covariance.blocks[0] @ rows.T)
    return ages


def _fit_ages(grouping: Grouping, basis: Basis) -> GroupedFit:
    """Third differences let the log density go on bending down, as that of old ages does.

    Second differences make the open group too old. They serve only where too few ages occur.
    """
    for order in range(min(3, max(int(np.count_nonzero(grouping.counts)) - 1, 1)), 0, -1):
        with suppress(ValueError):
            return fit_grouped(grouping, OnlyU.of(replace(basis, order=order)), Options())
    raise ValueError("open_u cannot be ungrouped: too few records have u below it.")


def two_step_ages(sample: Sample) -> Ages:
    """The distribution that tables ungrouped in two steps imply, taken as known."""
    n_strata, n_open = len(sample.tables), sample.grid.n_open
    first = np.array([table.exposure[-n_open:, 0] for table in sample.ungrouped or []])
    log_shares = log_softmax(np.log(np.maximum(first, 1e-300)), axis=1)
    return Ages(log_shares, np.zeros(n_strata, int), np.zeros((n_strata, n_open, n_open)))


def _elapsed(grid: Grid, ages: Ages) -> Array:
    """(strata, bin, other bin): the time in each bin between the ages' edge and a midpoint."""
    widths = grid.s_widths
    before_edge = np.arange(len(widths)) < ages.edge[:, None, None]
    return (np.tri(len(widths)) - np.eye(len(widths)) / 2 - before_edge) * widths


def _rates_and_risks(counts: CauseCounts, params: Array) -> tuple[Array, Array]:
    """The baseline hazards (strata, s, ages), and each open cell's relative risk."""
    cells = counts.open_cells
    effects, coefficients = np.split(params, [cells.x.shape[1]])
    log_rates = counts.open_rows.predict(coefficients.reshape(len(counts.cause.strata), -1))
    return capped_exp(log_rates), capped_exp(cells.x @ effects + cells.offset)


def shares_at_risk(sample: Sample, ages: Ages, params: Mapping[CauseCounts, Array]) -> Array:
    """(cells, ages): the distribution at entry times survival from all causes, normalized.

    `params` are the solver's, for each cause.
    """
    cells, elapsed = sample.open_cells, _elapsed(sample.grid, ages)
    stratum = cells.row // sample.grid.shape[0]
    logits = ages.log_shares[stratum]
    for counts, own in params.items():
        rates, risks = _rates_and_risks(counts, own)
        logits = logits - risks[:, None] * (elapsed @ rates)[stratum, cells.s_bin]
    return softmax(logits, axis=1)


def joint_covariance(ages: Ages, optima: Mapping[CauseCounts, Optimum]) -> Covariance:
    """The covariance of all causes' parameters, the solver's.

    It inverts the information of the grouped counts, in which each cause's parameters also
    move the shares at risk of every cause. The error of the ages at entry is then added, as
    for an estimate that is plugged in.
    """
    sizes = [(counts.cause.n_effects, counts.cause.surface.size) for counts in optima]
    starts, n_strata = np.cumsum([0] + [counts.cause.size for counts in optima]), len(ages.edge)
    is_effect = np.concatenate([np.arange(p + k) < p for p, k in sizes])
    effects = np.concatenate([start + np.arange(p) for start, (p, _) in zip(starts, sizes)])
    schur, through = np.zeros((len(effects),) * 2), np.zeros((starts[-1], len(effects)))
    through[effects] = np.eye(len(effects))
    members, blocks, pulls = [], [], np.zeros((starts[-1], n_strata, ages.roots.shape[1]))
    for g in range(n_strata):
        index = np.concatenate(
            [start + np.r_[:p, p + g * k : p + (g + 1) * k] for start, (p, k) in zip(starts, sizes)]
        )
        coupling, on_ages = _coupling(ages, optima, g)
        information = coupling + block_diag(*(_own_information(own, g) for own in optima.values()))
        root = inverse_root(information[np.ix_(~is_effect, ~is_effect)])
        cross = information[np.ix_(~is_effect, is_effect)]
        members.append(index[~is_effect])
        blocks.append(root @ root.T)
        through[members[-1]] = -blocks[-1] @ cross
        schur += information[np.ix_(is_effect, is_effect)] + cross.T @ through[members[-1]]
        pulls[index, g] = on_ages @ ages.roots[g]
    known_ages = Covariance(members, blocks, through @ inverse_root(schur))
    from_ages = known_ages.times(pulls.reshape(len(pulls), -1))
    return Covariance(members, blocks, np.hstack([known_ages.root, from_ages]))


def _own_information(optimum: Optimum, g: int) -> Array:
    """One cause's penalized information in a stratum, with an even part of the effects' own."""
    blocks, cross, corner = optimum.solution.point.information
    matrix = optimum.penalty.roughness.pattern.dense(blocks[g] + optimum.penalty.values[g])
    if cross is not None:
        shared = (corner + optimum.penalty.corner) / len(blocks)
        matrix = np.block([[shared, cross[g].T], [cross[g], matrix]])
    return matrix / optimum.criterion.scale


class _Cumulative(NamedTuple):
    """One cause's cumulative hazard in a stratum's open bins."""

    likelihood: OpenGroupLikelihood
    risks: Array
    #: The baseline (s, ages), and its derivatives by the coefficients.
    baseline: Array
    slopes: Array

    def cumulative_slopes(self, weights: Array, s_bin: int, run: slice) -> Array:
        """Derivatives, by effects and coefficients, of each cell's weighted sum over ages."""
        by_effects = (weights @ self.baseline[s_bin])[:, None] * self.likelihood.cells.x[run]
        return self.risks[run, None] * np.hstack([by_effects, weights @ self.slopes[s_bin]])


def _coupling(ages: Ages, optima: Mapping[CauseCounts, Optimum], g: int) -> tuple[Array, Array]:
    """What the shares' dependence adds to a stratum's information, and that on the log shares.

    A cell's log mean moves with an age's logit by that age's part of the events less its
    share of those at risk; the logit falls by the cumulative hazard of each cause.
    """
    columns, causes, size = [], [], 0
    for counts, optimum in optima.items():
        likelihood, elapsed = optimum.criterion.likelihood, _elapsed(counts.design.grid, ages)[g]
        assert isinstance(likelihood, OpenGroupLikelihood)
        rows, p = likelihood.rows, likelihood.n_effects
        rates, risks = _rates_and_risks(counts, optimum.params)
        slopes = np.tensordot(elapsed, rates[g][:, :, None] * rows.values, 1)
        causes.append(_Cumulative(likelihood, risks, elapsed @ rates[g], slopes))
        columns.append(size + np.r_[:p, p + rows.columns])
        size += p + counts.cause.surface.size
    used, bounds = np.concatenate(columns), np.cumsum([0, *map(len, columns)])
    extra, on_ages = np.zeros((size, size)), np.zeros((size, ages.roots.shape[1]))
    added = np.zeros((len(used),) * 2)
    for (likelihood, *_), optimum, own in zip(
        causes, optima.values(), map(slice, bounds, bounds[1:])
    ):
        mean, parts = likelihood.means(optimum.params)
        for _, k, run in (each for each in likelihood.cells.runs if each[0] == g):
            lean, weights = parts[run] - likelihood.shares[run], mean[run] / optimum.criterion.scale
            total = -np.hstack([cause.cumulative_slopes(lean, k, run) for cause in causes])
            direct = np.hstack([likelihood.cells.x[run], parts[run] @ likelihood.rows.values[k]])
            total[:, own] += direct
            added += (total.T * weights) @ total
            added[own, own] -= (direct.T * weights) @ direct
            on_ages[used] += (total.T * weights) @ lean
    extra[np.ix_(used, used)] = added
    return extra, on_ages

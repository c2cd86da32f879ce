"""What the age shares add to the information of a joint fit.

Take one age group, one risk class and one bin of s. Its events of cause c have the mean

    mu_c = exposure x risk_c x sum over ages a of  w_a lambda_c(a),

with the shares w = softmax(l), and the logits l_a = log pi_a - sum over causes d of Lambda_d(a).
Let p_ca = w_a lambda_c(a) / sum(w lambda_c) be the part of those events that age a accounts for.
Then log mu_c moves with the logit l_a by the *lean*, p_ca - w_a. So its derivative by all the
parameters is

    total_c  =  direct_c  -  sum over d and a of  (p_ca - w_a) dLambda_d(a),

where direct_c is the derivative with the shares held fixed, which has entries for cause c alone.
The information of the counts is the sum of mu_c total_c total_c'. Each cause's own likelihood
already holds the sum of mu_c direct_c direct_c', and the difference is added here.

If a known hazard acts too, mu_c and p_c are those of the whole hazard, and direct_c is scaled by
the modelled hazard's part of it.

The shares at entry, pi, are an estimate that is plugged in. An error e in log pi moves the score by
minus G e, where G is the sum of mu_c total_c (p_c - w)'. With R R' the covariance of e, the
columns of G R are the *pulls*. They add H^-1 (G R) (G R)' H^-1 to the covariance.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from sm2ts._slices import consecutive
from sm2ts._typing import Array, Label
from sm2ts.design.cause_model import CauseModel
from sm2ts.design.likelihoods import CauseLikelihoods
from sm2ts.kernels.rows import Rates
from sm2ts.solver.joint import JointInformation
from sm2ts.solver.optimum import Optimum
from sm2ts.ungrouping.mixture import elapsed


def add_age_information(
    information: JointInformation, likelihoods: CauseLikelihoods, optima: Mapping[Label, Optimum]
) -> Array:
    """Add the difference to `information`, and give the pulls.

    They are (strata, the effects and then one stratum's coefficients, errors of its ages).
    """
    ages = likelihoods.ages
    mixture = likelihoods.mixture
    times = elapsed(likelihoods.design.grid, ages)
    causes = [_at_optimum(likelihoods, label, optimum) for label, optimum in optima.items()]
    first_coefficients = [information.surfaces[label].start for label in optima]
    n_effects = len(information.effect_index)
    n_strata, n_coefficients = information.stratum_index.shape
    pulls = np.zeros((n_strata, n_effects + n_coefficients, ages.roots.shape[2]))
    for band, (bins, shares) in enumerate(zip(mixture.bands, mixture.shares)):
        for stratum, group in np.ndindex(*shares.shape[:2]):
            in_group = [_InAgeGroup(c, band, stratum, group, times[stratum]) for c in causes]
            added, by_logits = _through_shares(in_group, shares[stratum, group])
            # From the coordinates of each cause in turn, to all effects and the splines in use.
            is_effect = np.concatenate([np.arange(c.size) < len(c.to_effects) for c in in_group])
            is_spline = ~is_effect
            to_effects = block_diag(*(cause.to_effects for cause in in_group))
            splines = np.concatenate([c.splines + k for c, k in zip(in_group, first_coefficients)])
            information.corner += to_effects.T @ added[np.ix_(is_effect, is_effect)] @ to_effects
            information.cross[stratum, splines] += added[np.ix_(is_spline, is_effect)] @ to_effects
            information.blocks[stratum][np.ix_(splines, splines)] += added[is_spline][:, is_spline]
            pull = by_logits @ ages.roots[stratum, np.searchsorted(ages.bins, bins[group])]
            pulls[stratum, :n_effects] += to_effects.T @ pull[is_effect]
            pulls[stratum, n_effects + splines] += pull[is_spline]
    return pulls


class _CauseAtOptimum(NamedTuple):
    """What is needed of one cause, in all the rows of the age groups."""

    model: CauseModel
    rates: Rates
    #: The mean relative risks, and mu over the dispersion; both (rows, s).
    risks: Array
    means: Array
    #: (rows of age groups, effects): the people's mean columns.
    columns: Array
    #: (u, s, effects): what each is multiplied by over time. Empty if no effect changes.
    changes: Array


def _at_optimum(likelihoods: CauseLikelihoods, label: Label, optimum: Optimum) -> _CauseAtOptimum:
    model = likelihoods.models[label]
    likelihood = likelihoods[label]
    _, means = likelihood.events_and_means(optimum.params)
    return _CauseAtOptimum(
        model,
        likelihood.rates(optimum.params),
        likelihood.relative_risks(optimum.params),
        means / optimum.criterion.scale,
        *_mean_columns(model),
    )


def _mean_columns(model: CauseModel) -> tuple[Array, Array]:
    """The `columns` and the `changes` of `_CauseAtOptimum`."""
    rows = model.rows
    grid = model.design.grid
    columns = np.zeros((rows.shape[0] - rows.n_exact, model.cause.n_effects))
    changes = np.zeros((*grid.shape, 0))
    if not model.cause.n_effects:
        return columns, changes
    sample = model.sample
    grouped = sample.in_age_groups
    row = model.row_numbers(sample.rows[grouped], grouped) - rows.n_exact
    counts = sample.records.headcounts_at(grouped)
    entries = counts / np.bincount(row, counts)[row], (row, np.arange(len(row)))
    averaging = sparse.csr_array(entries, (len(columns), len(row)))
    effects = model.effects(grouped).centred(model.centre)
    border = effects.border
    columns[:, border.dense] = averaging @ effects.dense
    columns[:, border.sparse] = (averaging @ effects.sparse).toarray()
    if border.changes:
        changes = np.ones((*grid.shape, columns.shape[1]))
    for z, (places, basis) in zip(effects.changing.T, border.changes):
        columns[:, places] = (averaging @ z)[:, None]
        changes[:, :, places] = basis
    return columns, changes


class _InAgeGroup:
    """One cause in one stratum's age group.

    Its coordinates are few: some for the effects, then the splines that cover the group.
    """

    def __init__(
        self, cause: _CauseAtOptimum, band: int, stratum: int, group: int, times: Array
    ) -> None:
        rows = cause.model.rows
        products = cause.model.products
        bins = rows.bands[band][group]
        #: p, (classes, ages, s).
        self.parts = cause.rates.parts[band][stratum, group]
        #: mu over the dispersion, and the relative risks; both (classes, s).
        self.means = rows.split(cause.means)[1][band][stratum, group]
        self._risks = rows.split(cause.risks)[1][band][stratum, group]
        #: The modelled hazard's part of the whole, (classes, s); and the whole's p.
        self._modelled = np.ones_like(self.means)
        self.parts_of_whole = self.parts
        if cause.model.mixture.known:
            self._add_known(cause, band, stratum, group)
        first_row = int(rows.number(np.array(stratum), bins[0])) - rows.n_exact
        columns = cause.columns[first_row : first_row + len(self.parts)]
        n_classes, n_effects = columns.shape
        over_time = np.ones((len(times), 1))
        #: The effects' design (classes, s, coordinates), and the map from those to the effects.
        self._x = columns[:, None] * over_time
        self.to_effects = np.eye(n_effects)
        if cause.changes.size:
            self._x *= cause.changes[bins[0]]
        elif n_effects > n_classes:  # one coordinate for each class is then fewer
            self._x = np.eye(n_classes)[:, None] * over_time
            self.to_effects = columns
        basis = products.surface.rows(products.u[bins], products.s[None])
        self.splines = np.flatnonzero(basis.any(axis=(0, 1)))
        self.size = len(self.to_effects) + len(self.splines)
        self._basis = basis[:, :, self.splines].swapaxes(0, 1)  # (s, ages, splines)
        rates = np.exp(cause.rates.log_in_bins[stratum, bins]).T
        #: The surface's Lambda (s, ages), and its derivatives by the splines.
        self._cumulative = times @ rates
        self._cumulative_slopes = np.tensordot(times, rates[:, :, None] * self._basis, 1)

    def _add_known(self, cause: _CauseAtOptimum, band: int, stratum: int, group: int) -> None:
        mixture = cause.model.mixture
        modelled = self._risks * cause.model.rows.split(cause.rates.value)[1][band][stratum, group]
        known = mixture.shares[band][stratum, group] * mixture.known[band][stratum, group]
        by_age = modelled[:, None] * self.parts + known
        whole = np.maximum(by_age.sum(axis=1), 1e-300)
        self._modelled = np.maximum(modelled / whole, 1e-100)
        self.parts_of_whole = by_age / whole[:, None]
        self.means = self.means / self._modelled

    def direct(self) -> Array:
        """The derivatives of log mu with the shares fixed, (classes, s, coordinates)."""
        by_splines = (self.parts.transpose(2, 0, 1) @ self._basis).swapaxes(0, 1)
        return self._modelled[..., None] * np.concatenate([self._x, by_splines], axis=2)

    def leaning(self, lean: Array) -> Array:
        """The sum over ages of `lean` (classes, ages, s) times this cause's dLambda."""
        by_log_risk = np.einsum("cas,sa->cs", lean, self._cumulative)[..., None]
        by_splines = (lean.transpose(2, 0, 1) @ self._cumulative_slopes).swapaxes(0, 1)
        return self._risks[..., None] * np.concatenate([by_log_risk * self._x, by_splines], axis=2)


def _through_shares(causes: list[_InAgeGroup], shares: Array) -> tuple[Array, Array]:
    """What one age group adds to the information, and its G, over all causes' coordinates."""
    size = sum(cause.size for cause in causes)
    added = np.zeros((size, size))
    by_logits = np.zeros((size, shares.shape[1]))
    for cause, place in zip(causes, consecutive(cause.size for cause in causes)):
        lean = cause.parts_of_whole - shares
        # One row for each class and bin with exposure, times the root of its mu.
        seen = cause.means > 0
        root = np.sqrt(cause.means[seen])[:, None]
        direct = cause.direct()[seen] * root
        total = -np.hstack([other.leaning(lean)[seen] for other in causes]) * root
        total[:, place] += direct
        added += total.T @ total
        added[place, place] -= direct.T @ direct
        by_logits += total.T @ (lean.swapaxes(1, 2)[seen] * root)
    return added, by_logits

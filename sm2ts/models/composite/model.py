"""`PenalizedCompositeLink`: ungrouping counts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from sm2ts._typing import Interval
from sm2ts.models.base.options import checked_options
from sm2ts.models.composite.results import CompositeLinkResults
from sm2ts.models.glm.model import PenalizedGLM
from sm2ts.models.glm.unavailable import unavailable
from sm2ts.persistence.layouts import COMPOSITE_FIT, COMPOSITE_MODEL
from sm2ts.records.patterns import Strata
from sm2ts.splines.options import check_size, make_bases
from sm2ts.splines.surfaces import OnlyU, Tensor
from sm2ts.ungrouping.childhood import chosen_model, plain_model
from sm2ts.ungrouping.composite import CompositeFit, CompositeModel, fit_composite
from sm2ts.ungrouping.dispersion import default_scale
from sm2ts.ungrouping.doubts import warn_if_doubtful
from sm2ts.ungrouping.exposure import with_exposure
from sm2ts.ungrouping.grouped_counts import checked_counts
from sm2ts.ungrouping.labelled import from_labels


class PenalizedCompositeLink(PenalizedGLM):
    """Ungroup or smooth counts, in one or two dimensions, by the penalized composite link model.

    The counts are Poisson with means ``C @ (exposure * exp(B @ params))``, where B holds
    P-splines on a fine grid and C sums the fine bins into the groups.

    Parameters
    ----------
    counts : array_like
        A vector or a matrix of grouped counts. They may be fractional; NaN marks a missing
        group. Ages go down the rows.
    edges : sequence, or pair of sequences, optional
        The groups' boundaries, including where the last one ends. For a matrix, one sequence
        groups the rows; in a pair, None marks an axis that is not grouped. By default the labels
        of a Series or a DataFrame give them, if they are like "1-4" and "85+". Plain numbers, or
        no labels, mean that nothing is grouped: the counts are then only smoothed.
    step : float or pair
        The width of the fine bins.
    exposure : array_like, optional
        On the fine grid, or on the grouped grid, in which case it is first ungrouped itself.
        The splines then describe the rate.
    composition : matrix or pair of matrices, optional
        Instead of `edges`, the matrix C (groups by fine bins) of each axis. Groups may
        differ between columns: give those of all, with NaN for the unused counts. A DataFrame
        whose columns have a name lends them to the fine bins as their lower edges.
    end : float, optional
        Where a label such as "85+" ends: by default where a fine `exposure` does, or else at
        110. With it, plain numbers in the index are where the groups start.
    childhood : {"auto", True, False}
        Whether the rows are the ages of a whole life, in years. The splines then get shapes for
        infancy, youth and old age, and a penalty that grows with age. By default the marginal
        likelihood decides, but a fit with a given `rho` or `rho_grid` has plain splines.
    n_splines : int or pair, optional
        By default one for every 2 fine bins, at most 60, for a vector; and one for every 4
        on each axis, at most 25, for a matrix; plus 3.
    degree, penalty_order : int or pair
        Of the splines, and of the differences that are penalized.
    spline_range : (low, high) or pair of them, optional
        The range of the knots; by default the outer edges.

    References
    ----------
    Eilers (2007), Ill-posed problems with counts, the composite link model and penalized
    likelihood.

    Examples
    --------
    >>> import sm2ts
    >>> model = sm2ts.PenalizedCompositeLink([210, 420, 660, 540], [60, 70, 80, 90, 105])
    >>> model.fit().ungrouped().shape
    (45,)

    Labels give the edges.

    >>> import pandas as pd
    >>> deaths = pd.Series({"60-69": 210, "70-79": 420, "80-89": 660, "90+": 540})
    >>> sm2ts.PenalizedCompositeLink(deaths, end=105).fit().ungrouped().shape
    (45,)
    """

    def __init__(
        self,
        counts: ArrayLike,
        edges: ArrayLike | Sequence[ArrayLike | None] | None = None,
        step: float | Sequence[float] = 1,
        exposure: ArrayLike | None = None,
        composition: ArrayLike | Sequence[ArrayLike | None] | None = None,
        *,
        end: float | None = None,
        childhood: bool | str = "auto",
        n_splines: int | Sequence[int | None] | None = None,
        degree: int | Sequence[int] = 3,
        penalty_order: int | Sequence[int] = 2,
        spline_range: Interval | Sequence[Interval | None] | None = None,
    ) -> None:
        if edges is None and composition is None and isinstance(counts, pd.Series | pd.DataFrame):
            counts, edges, exposure = from_labels(counts, exposure, step, end)
        elif end is not None:
            raise ValueError(
                "end= goes with the labels of a Series or a DataFrame. Otherwise the last of the "
                "edges says where the last group ends."
            )
        grouped = checked_counts(counts, edges, step, composition)
        if grouped.ndim == 1:
            sizes = [3 + min(grouped.fine_shape[0] // 2, 60)]
        else:
            sizes = [3 + min(n_bins // 4, 25) for n_bins in grouped.fine_shape]
        fine_edges = grouped.edges[: grouped.ndim]
        bases = make_bases(fine_edges, sizes, n_splines, degree, penalty_order, spline_range)
        surface = OnlyU.of(bases[0]) if grouped.ndim == 1 else Tensor(*bases)
        check_size(surface)
        if exposure is not None:
            grouped = with_exposure(grouped, exposure)
        super().__init__()
        self._composite = chosen_model(grouped, surface, childhood)
        #: Whether the splines of a whole life were not asked for, but chosen.
        self._chose_childhood = childhood == "auto" and self._composite.is_whole_life

    from_formula = unavailable("from_formula", "grouped counts have no covariates.")

    @property
    def _poisson(self) -> CompositeModel:
        return self._composite

    def __repr__(self) -> str:
        grouped = self._composite.grouped
        groups, bins = (
            " x ".join(map(str, shape[: grouped.ndim]))
            for shape in (grouped.counts.shape, grouped.fine_shape)
        )
        exposure = "without" if grouped.exposure is None else "with"
        return f"<PenalizedCompositeLink of {groups} groups in {bins} bins, {exposure} exposure>"

    def __copy__(self) -> PenalizedCompositeLink:
        return composite_model(self._composite, self._fitted, self._chose_childhood)

    def _state(self, remove_data: bool) -> dict[str, Any]:
        if self._fitted is None:
            return {
                "kind": "composite model",
                "model": COMPOSITE_MODEL.dump(self._composite),
                "chose_childhood": self._chose_childhood,
            }
        results = {"kind": "composite", "fit": COMPOSITE_FIT.dump(self._fitted)}
        return {"kind": "model of", "results": results}

    def fit(
        self,
        criterion: str = "reml",
        rho: ArrayLike | None = None,
        rho_grid: Sequence[ArrayLike] | ArrayLike | None = None,
        *,
        scale: str | float | None = None,
        cov_type: str | None = None,
        maxiter: int = 200,
    ) -> CompositeLinkResults:
        """Fit the model.

        The arguments are those of :meth:`TwoTimeScalePoissonGAM.fit`; `rho` is the paper's phi.
        To fit a whole life again at its own `rho`, use ``results.model`` or ``childhood=True``.
        For a matrix of a whole life, `scale` is by default estimated if it is clearly above 1.

        Returns
        -------
        CompositeLinkResults
        """
        model = self._composite
        options = checked_options(
            model.surface.axes, Strata(), criterion, rho, rho_grid, scale, cov_type, maxiter
        )
        if self._chose_childhood and (rho is not None or rho_grid is not None):
            model = plain_model(model.grouped, model.surface)
        if scale is None:
            options = replace(options, scale=default_scale(model))
        fit = fit_composite(model.grouped, model.surface, options)
        warn_if_doubtful(fit)
        return composite_results(fit)


def composite_model(
    composite: CompositeModel, fit: CompositeFit | None = None, chose_childhood: bool = False
) -> PenalizedCompositeLink:
    """The model from parts that are already checked."""
    model = PenalizedCompositeLink.__new__(PenalizedCompositeLink)
    PenalizedGLM.__init__(model, fit)
    model._composite = composite  # noqa: SLF001
    model._chose_childhood = chose_childhood  # noqa: SLF001
    return model


def composite_results(fit: CompositeFit) -> CompositeLinkResults:
    return CompositeLinkResults(composite_model(fit.model, fit), fit)

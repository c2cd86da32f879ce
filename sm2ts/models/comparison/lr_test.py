"""The likelihood ratio test of a hazard model against one that is nested in it."""

from typing import Any

from scipy import stats
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from sm2ts._messages import warn
from sm2ts.inference.degrees_of_freedom import corrected_df, unpenalized_dimension
from sm2ts.models.comparison.likelihoods import on_one_scale
from sm2ts.models.comparison.nesting import check_glm_nested, check_nested
from sm2ts.models.curves.base import CurveResults, hazards_of


class ComparisonMixin(CurveResults):
    """The likelihood ratio test, for the results of one fit."""

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, float]:
        """Test whether a restricted model suffices, by the ratio of the likelihoods.

        Parameters
        ----------
        restricted : results
            A fit of the same records, surface and knots, with fewer or simpler terms, or with
            fewer strata. For one cause, also a Poisson ``GLM`` that was fitted to `to_frame`.

        Returns
        -------
        statistic : float
            Twice the gain in log-likelihood, over this fit's `scale`; summed over the hazards.
        pvalue : float
            From the chi-squared distribution.
        df : float
            The degrees of freedom. They allow for the smoothing and for its choice, and so are
            seldom whole.

        Raises
        ------
        ValueError
            If the models are not nested. :func:`compare` ranks any fits of the same data.

        Notes
        -----
        Both fits need their data. With a robust covariance there is a warning, since the
        likelihood takes the records as independent: use `wald_test_terms`.
        """
        causes = causes_or_glm(self)
        null = causes_or_glm(restricted)
        larger, smaller = on_one_scale({"this fit": causes, "restricted": null})
        for fitted in causes:
            fitted.fit.sample_for("compare_lr_test")
        if isinstance(null, list):
            check_nested(larger.causes, smaller.causes)
            null_df = sum(map(corrected_df, null))
            null_dimension = sum(map(unpenalized_dimension, null))
        else:
            check_glm_nested(causes[0], restricted)
            null_df = smaller.dimension.item()
            null_dimension = round(null_df)
        if any(fitted.estimate.options.robust for fitted in causes):
            warn(
                "The likelihood ratio test does not allow for clusters or sampling weights, as "
                "this fit's robust covariance does. Use wald_test_terms.",
                InvalidTestWarning,
            )
        statistic = max(float(2 * ((larger.llf - smaller.llf) / larger.scale).sum()), 0.0)
        # The larger model may smooth what both have a little more, but that frees nothing.
        least_df = max(sum(map(unpenalized_dimension, causes)) - null_dimension, 1)
        df = float(max(sum(map(corrected_df, causes)) - null_df, least_df))
        return statistic, float(stats.chi2.sf(statistic, df)), df


def causes_or_glm(results: Any) -> Any:
    """The list of the causes of a hazard model's results. Anything else stays as it is."""
    if isinstance(results, ComparisonMixin):
        return list(hazards_of(results).causes)
    return results

"""Wald's tests in statsmodels' forms, allowing for a robust covariance from few clusters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from sm2ts._typing import Array
from sm2ts.inference.clusters import allows_test
from sm2ts.inference.significance import ChiSquared

#: For each test, its name and its matrix of constraints.
Hypotheses = list[tuple[str, Array]]


def check_enough_clusters(test: ContrastResults, n_clusters: float | None) -> None:
    df = int(test.df_num if test.distribution == "F" else test.df_denom)
    if not allows_test(df, n_clusters):
        raise ValueError(
            f"A robust covariance from {n_clusters:g} clusters cannot test {df} constraints "
            "together: it takes more clusters than constraints."
        )


def term_hypotheses(
    terms: Sequence[tuple[str, slice]], n_params: int, skip_single: bool, combine_terms: Any
) -> Hypotheses:
    """A hypothesis of no effect for each term, and for all that match each of `combine_terms`."""
    each = [(name, np.eye(part.stop - part.start, n_params, part.start)) for name, part in terms]
    hypotheses = [(name, matrix) for name, matrix in each if len(matrix) > 1 or not skip_single]
    for text in combine_terms or []:
        matching = [matrix for name, matrix in each if text in name]
        if not matching:
            raise ValueError(f"combine_terms: no term contains {text!r}.")
        hypotheses.append((text, np.vstack(matching)))
    return hypotheses


def table_of_tests(
    results: LikelihoodModelResults,
    hypotheses: Hypotheses,
    smoothed: Mapping[str, ChiSquared],
    n_clusters: float | None,
    scalar: bool,
) -> WaldTestResults:
    """A row for each of the hypotheses, and then the tests of the `smoothed` terms."""
    rows = []
    for _, constraints in hypotheses:
        wald = results.wald_test(constraints, scalar=True)
        test = ChiSquared.of(wald.statistic, int(wald.df_denom), n_clusters)
        statistic = test.statistic if scalar else np.array([[test.statistic]])
        rows.append((statistic, test.pvalue, test.df))
    rows += [(test.statistic, test.pvalue, test.df) for test in smoothed.values()]
    names = [*(name for name, _ in hypotheses), *smoothed]
    table = pd.DataFrame(rows, names, ["statistic", "pvalue", "df_constraint"])
    return WaldTestResults(None, "chi2", None, table=table)

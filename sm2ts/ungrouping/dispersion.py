"""The dispersion of a table of whole lives over many years.

Wars and epidemics put more into a large population's years than a smooth surface can follow. Taken
for Poisson counts, they would be chased by rates that swing within the age groups.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import stats

from sm2ts.solver.banded import Singular
from sm2ts.solver.optimum import Options
from sm2ts.solver.threads import numerics
from sm2ts.splines.whole_life import WholeLife
from sm2ts.ungrouping.composite import CompositeModel, composite_optimum

#: The level at which a test of fit must reject the Poisson distribution.
_LEVEL = 0.001


@numerics()
def default_scale(model: CompositeModel) -> float:
    """The misfit of a surface that is stiff in age and free in time, if significant; else 1."""
    if not isinstance(model.surface, WholeLife) or model.grouped.ndim == 1:
        return 1.0
    surface = replace(model.surface, scale=1.0)
    model = CompositeModel(model.grouped, surface)
    with suppress(Singular):
        optimum = composite_optimum(model, Options(rho=np.array([[surface.stiffest, 1.0]])))
        sums = model.statistics(optimum.params)
        df_resid = sums.nobs - optimum.solution.system.effective_dimension()
        # Sparse counts inflate Pearson's statistic, and deflate the deviance.
        misfit = min(sums.pearson_chi2, sums.deviance)
        if df_resid >= 1 and stats.chi2.sf(misfit, df_resid) < _LEVEL:
            return float(misfit / df_resid)
    return 1.0

"""The dispersion of a table of whole lives over many years.

Wars and epidemics put more into a large population's years than a smooth surface can follow. Taken
for Poisson counts, they would be chased by rates that swing within the age groups.
"""

from contextlib import suppress

import numpy as np
from scipy import stats

from sm2ts.solver.banded import Singular
from sm2ts.solver.optimum import Options
from sm2ts.solver.threads import numerics
from sm2ts.splines.whole_life import WholeLife
from sm2ts.ungrouping.composite import CompositeModel, composite_optimum

#: The level at which Pearson's test must reject the Poisson distribution.
_LEVEL = 0.001


@numerics()
def default_scale(model: CompositeModel) -> float:
    """Pearson's estimate, from a fit that is stiff in age and free in time; or else 1."""
    surface = model.surface
    if not isinstance(surface, WholeLife) or model.grouped.ndim == 1:
        return 1.0
    with suppress(Singular):
        optimum = composite_optimum(model, Options(rho=np.array([[surface.stiffest, 1.0]])))
        sums = model.statistics(optimum.params)
        df_resid = sums.nobs - optimum.solution.system.effective_dimension()
        # Sparse counts inflate Pearson's statistic, and deflate the deviance.
        misfit = min(sums.pearson_chi2, sums.deviance)
        if df_resid >= 1 and stats.chi2.sf(misfit, df_resid) < _LEVEL:
            return float(misfit / df_resid)
    return 1.0

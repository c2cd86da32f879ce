"""What a saved file holds: the current format version.

Every key is spelt out here and no class is named in a file, so classes may move freely. A
change to the keys or to their meaning needs a new version and a step in `migrations`.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, warn
from sm2ts.estimation.ages import Ages
from sm2ts.estimation.design import Cause, Design, Population, Totals
from sm2ts.estimation.estimate import Estimate
from sm2ts.estimation.fit import Fit
from sm2ts.estimation.grouped import GroupedCounts, GroupedFit
from sm2ts.estimation.grouping import Grouping
from sm2ts.estimation.observations import Statistics
from sm2ts.estimation.sample import Sample
from sm2ts.formula.covariates import Covariate, Covariates
from sm2ts.formula.factors import Factor
from sm2ts.formula.names import Environment
from sm2ts.lexis.grid import Grid
from sm2ts.lexis.life import Life, Lives
from sm2ts.lexis.patterns import Strata
from sm2ts.lexis.records import Names, Records
from sm2ts.lexis.support import Support
from sm2ts.lexis.table import Table
from sm2ts.solver.covariance import Covariance
from sm2ts.solver.smoothing import Options
from sm2ts.splines.basis import Basis
from sm2ts.splines.surfaces import FORMS, Surface
from sm2ts.terms.base import Term


class Layout:
    """How one kind of object is stored: attributes kept as they are, and ones with a layout."""

    def __init__(self, make: Callable[..., Any], plain: str = "", **nested: "Layout") -> None:
        self._make, self._plain, self._nested = make, plain.split(), nested

    def dump(self, value: Any) -> Any:
        if value is None:
            return None
        if type(value) in (list, tuple):
            return type(value)(map(self.dump, value))
        state = {key: getattr(value, key) for key in self._plain}
        return state | {key: own.dump(getattr(value, key)) for key, own in self._nested.items()}

    def build(self, state: Any) -> Any:
        if state is None:
            return None
        if isinstance(state, list | tuple):
            return type(state)(map(self.build, state))
        parts = {key: own.build(state[key]) for key, own in self._nested.items()}
        return self._make(**{key: state[key] for key in self._plain}, **parts)


class _EnvironmentLayout(Layout):
    def dump(self, value: Environment) -> Any:
        if value.local:
            warn(
                f"The formula uses {listing(value.local)}, which cannot be saved. To compute "
                "curves after loading, define it again there; or import it from a module.",
                ValueWarning,
            )
        return super().dump(value) | {"local": dict.fromkeys(value.local)}


class _ByCause(Layout):
    def __init__(self, each: Layout) -> None:
        self._each = each

    def dump(self, value: Any) -> Any:
        return {label: self._each.dump(own) for label, own in value.items()}

    def build(self, state: Any) -> Any:
        return {label: self._each.build(own) for label, own in state.items()}


class _TermLayout(Layout):
    """A term is stored as its kind and its fields, which are plain values, bases or surfaces."""

    def dump(self, value: Term) -> Any:
        own = {field.name: getattr(value, field.name) for field in fields(value)}
        bases = {key: _BASIS.dump(own.pop(key)) for key in list(own) if isinstance(own[key], Basis)}
        surfaces = {
            key: _SURFACE.dump(own.pop(key)) for key in list(own) if isinstance(own[key], Surface)
        }
        return {"kind": type(value).__name__, "plain": own, "bases": bases, "surfaces": surfaces}

    def build(self, state: Any) -> Term:
        if state["kind"] not in Term.kinds:
            raise ImportError(
                f"The formula has a term {state['kind']!r}: define or import it first."
            )
        bases = {key: _BASIS.build(own) for key, own in state["bases"].items()}
        surfaces = {key: _SURFACE.build(own) for key, own in state["surfaces"].items()}
        return Term.kinds[state["kind"]](**state["plain"], **bases, **surfaces)


_GRID = Layout(Grid, "u_edges s_edges n_open round_width instant early u_lattice groups")
_NAMES = Layout(Names, "u s status weights")
_BASIS = Layout(Basis, "low high n_splines degree order stretch instant jump times")
_SURFACE = Layout(lambda form, u, s: FORMS[form](u, s), "form", u=_BASIS, s=_BASIS)
_COVARIANCE = Layout(Covariance, "members blocks root own")
TABLE = Layout(Table, "events exposure at_edges stretch", grid=_GRID, names=_NAMES)
_ESTIMATE = Layout(
    Estimate,
    "params edf rho shared_rho scale llf converged iterations tried evidence",
    options=Layout(Options, "criterion rho grid scale cov_type maxiter"),
    statistics=Layout(Statistics, "nobs deviance pearson_chi2 null_deviance"),
)
_FACTOR = Layout(Factor, "code variables transforms levels frozen whole")
_COVARIATES = Layout(
    Covariates,
    "variables reference formula",
    entries=Layout(Covariate, term=_TermLayout(Term), factors=_FACTOR),
    environment=_EnvironmentLayout(Environment, "values imports local"),
)
_STRATA = Layout(Strata, "names levels")
LIFE = Layout(Life, "rates first_age first_year by levels is_open")
DESIGN = Layout(
    Design,
    "observed_causes ungroup offset_name",
    grid=_GRID,
    names=_NAMES,
    causes=Layout(
        Cause, "label events sums", surface=_SURFACE, strata=_STRATA, covariates=_COVARIATES
    ),
    population=Layout(Population, "by year reference period expected", life=LIFE),
    support=Layout(Support, "start stop", grid=_GRID),
    totals=Layout(
        Totals, "records dropped exposure open_exposure bins first_entry outliers repeats intervals"
    ),
)
_RECORDS = Layout(
    Records, "u exit cause causes entry weights open_u after until groups", names=_NAMES
)
SAMPLE = Layout(
    Sample,
    "stratum columns offset person cluster",
    tables=TABLE,
    ungrouped=TABLE,
    records=_RECORDS,
    lives=Layout(Lives, "group age year"),
)
_AGES = Layout(Ages, "log_shares edge roots")
FIT = Layout(
    Fit,
    design=DESIGN,
    sample=SAMPLE,
    estimates=_ByCause(_ESTIMATE),
    covariance=_COVARIANCE,
    ages=_AGES,
)
_GROUPING = Layout(Grouping, "counts composition edges ndim names exposure")
GROUPED = Layout(GroupedCounts, grouping=_GROUPING, surface=_SURFACE)
GROUPED_FIT = Layout(GroupedFit, counts=GROUPED, estimate=_ESTIMATE, covariance=_COVARIANCE)

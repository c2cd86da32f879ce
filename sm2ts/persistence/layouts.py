"""How each value is stored in the current format version.

Every key is spelt out here and no class is named in a file, so classes may move freely. A
change to the keys or to their meaning needs a new version and a step in `migrations`.
"""

from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from sm2ts._messages import listing, warn
from sm2ts.design.ages import EntryAges
from sm2ts.design.design import Cause, Design, LayoutOptions, LeftOut, PoissonConstants, Totals
from sm2ts.design.sample import Sample
from sm2ts.design.scheme import AgeScheme, Scheme
from sm2ts.design.states import Outline, StateModel
from sm2ts.fitting.attempts import Attempt
from sm2ts.fitting.fit import HazardFit
from sm2ts.fitting.states import StateFit
from sm2ts.formula.covariates import Covariate, Covariates
from sm2ts.formula.factors import Factor
from sm2ts.formula.names import Environment
from sm2ts.lexis.defaults import GridOptions
from sm2ts.lexis.grid import Grid
from sm2ts.lexis.support import Support
from sm2ts.lexis.table import Table
from sm2ts.lifetables.life import Life
from sm2ts.poisson.estimate import Estimate
from sm2ts.poisson.observations import Statistics
from sm2ts.records.lives import Lives
from sm2ts.records.multistate.states import State, States
from sm2ts.records.patterns import Strata
from sm2ts.records.records import Clusters, Records
from sm2ts.records.roles import Names, Role
from sm2ts.records.source import Checksum, Fingerprints, Source
from sm2ts.records.weights import Weighting
from sm2ts.schemes.age_groups import JointUngrouping, TwoStepUngrouping
from sm2ts.schemes.exact import ExactEvents
from sm2ts.schemes.excess import ExcessDeaths
from sm2ts.schemes.intervals import IntervalEvents
from sm2ts.schemes.relative import RelativeDeaths
from sm2ts.solver.covariance import Covariance
from sm2ts.solver.optimum import Options
from sm2ts.solver.strata.heterogeneity import Heterogeneity
from sm2ts.splines.basis import Basis
from sm2ts.splines.gathering import Gathering
from sm2ts.splines.surfaces import FORMS, Surface
from sm2ts.splines.whole_life import Feature, WholeLife, plain_splines, with_features
from sm2ts.terms.base import Term
from sm2ts.terms.clocks import Clock, Since
from sm2ts.terms.frailty import Frailty
from sm2ts.terms.linear import Linear
from sm2ts.terms.smooth import Smooth
from sm2ts.terms.varying import Varying
from sm2ts.ungrouping.composite import CompositeFit, CompositeModel
from sm2ts.ungrouping.grouped_counts import GroupedCounts

#: Files know the package's own terms by these names, which no class of a user's can take over.
_BUILT_IN_TERMS = {
    "Linear": Linear,
    "Smooth": Smooth,
    "Varying": Varying,
    "Frailty": Frailty,
    "Clock": Clock,
    "Since": Since,
}


class Layout:
    """How one kind of value is stored: attributes kept as they are, and ones with a layout.

    None stays None, and a list or a tuple of such values is stored as one. A file may lack the
    keys that are `optional`, whose attributes then have their defaults.
    """

    def __init__(
        self, make: Callable[..., Any], plain: str = "", optional: str = "", **nested: "Layout"
    ) -> None:
        self._optional = optional.split()
        self._make = make
        self._plain = plain.split()
        self._nested = nested

    def dump(self, value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(self.dump, value))
        return None if value is None else self._dump_one(value)

    def build(self, state: Any) -> Any:
        if isinstance(state, list | tuple):
            return type(state)(map(self.build, state))
        return None if state is None else self._build_one(state)

    def _dump_one(self, value: Any) -> dict[Any, Any]:
        plain = {key: getattr(value, key) for key in self._plain}
        return plain | {key: each.dump(getattr(value, key)) for key, each in self._nested.items()}

    def _build_one(self, state: dict[Any, Any]) -> Any:
        absent = set(self._optional) - set(state)
        plain = {key: state[key] for key in self._plain if key not in absent}
        nested = {k: each.build(state[k]) for k, each in self._nested.items() if k not in absent}
        return self._make(**plain, **nested)


class _ByLabelLayout(Layout):
    """A dict by cause, or by state."""

    def __init__(self, each: Layout) -> None:
        self._each = each

    def _dump_one(self, value: Any) -> dict[Any, Any]:
        return {label: self._each.dump(each) for label, each in value.items()}

    def _build_one(self, state: dict[Any, Any]) -> Any:
        return {label: self._each.build(each) for label, each in state.items()}


class _EnvironmentLayout(Layout):
    """Of the objects that cannot be saved, only the names are kept."""

    def _dump_one(self, value: Environment) -> dict[Any, Any]:
        if value.local:
            warn(
                f"The formula uses {listing(value.local)}, which cannot be saved. To compute "
                "curves after loading, define it again there; or import it from a module.",
                ValueWarning,
            )
        return super()._dump_one(value) | {"local": dict.fromkeys(value.local)}


class _SchemeLayout(Layout):
    """A part of a scheme is stored as its `kind` and all its fields."""

    def __init__(self, classes: Iterable[Any], **nested: Layout) -> None:
        self._layouts = {}
        for scheme in classes:
            names = [field.name for field in fields(scheme)]
            plain = " ".join(name for name in names if name not in nested)
            others = {name: nested[name] for name in names if name in nested}
            self._layouts[scheme.kind] = Layout(scheme, plain, optional="", **others)

    def _dump_one(self, value: Any) -> dict[Any, Any]:
        return {"kind": value.kind} | self._layouts[value.kind].dump(value)

    def _build_one(self, state: dict[Any, Any]) -> Any:
        return self._layouts[state["kind"]].build(state)


class _TermLayout(Layout):
    """A term is stored as its class's name and its fields: plain values, bases or surfaces."""

    def _dump_one(self, value: Term) -> dict[Any, Any]:
        kind = type(value)
        module = None if kind in _BUILT_IN_TERMS.values() else kind.__module__
        plain = {}
        bases = {}
        surfaces = {}
        for field in fields(value):
            item = getattr(value, field.name)
            if isinstance(item, Basis):
                bases[field.name] = _BASIS.dump(item)
            elif isinstance(item, Surface):
                surfaces[field.name] = _SURFACE.dump(item)
            else:
                plain[field.name] = item
        parts = {"plain": plain, "bases": bases, "surfaces": surfaces}
        return {"kind": kind.__name__, "module": module} | parts

    def _build_one(self, state: dict[Any, Any]) -> Any:
        bases = {name: _BASIS.build(each) for name, each in state["bases"].items()}
        surfaces = {name: _SURFACE.build(each) for name, each in state["surfaces"].items()}
        return _term_class(state["kind"], state["module"])(**state["plain"], **bases, **surfaces)


def _term_class(name: str, module: str | None) -> Any:
    """A user's term is the latest of that name in its module, or else in any other."""
    if module is None and name in _BUILT_IN_TERMS:
        return _BUILT_IN_TERMS[name]
    candidates = [
        kind
        for kind in Term.subclasses
        if kind.__name__ == name and kind not in _BUILT_IN_TERMS.values()
    ]
    if not candidates:
        raise ImportError(f"The formula has a term {name!r}: define or import it first.")
    return ([kind for kind in candidates if kind.__module__ == module] or candidates)[-1]


class _SourceLayout(Layout):
    """Neither the user's frame is stored, nor anybody's `id`."""

    def _dump_one(self, value: Source) -> dict[Any, Any]:
        computed = [
            {"role": _ROLE.dump(role)} | _dump_values(role, values)
            for role, values in value.computed.items()
        ]
        return super()._dump_one(value) | {"computed": computed}

    def _build_one(self, state: dict[Any, Any]) -> Any:
        roles = [_ROLE.build(each["role"]) for each in state["computed"]]
        return Source(
            frame=None,
            **{key: state[key] for key in self._plain},
            computed={r: _build_values(r, each) for r, each in zip(roles, state["computed"])},
            saved_fingerprints=self._nested["fingerprints"].build(state["fingerprints"]),
        )


def _dump_values(role: Role, values: pd.Series) -> dict[str, Any]:
    """A computed column as numbers; or as the positions of its labels, with NaN for none."""
    if role.keyword in ("time", "entry", "weights", "offset"):
        values = pd.to_numeric(values, errors="coerce")
    if role.keyword != "id" and isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return {"values": values.to_numpy(), "labels": None}
    codes, labels = pd.factorize(values)
    kept = None if role.keyword in ("id", "status") else labels.tolist()
    return {"values": np.where(codes < 0, np.nan, codes), "labels": kept}


def _build_values(role: Role, state: dict[str, Any]) -> pd.Series:
    values = pd.Series(state["values"], name=role.name)
    return values if state["labels"] is None else values.map(dict(enumerate(state["labels"])))


def _surface(form: str, u: Basis, s: Basis) -> Surface:
    return FORMS[form](u, s)


_GRID = Layout(Grid, "u_edges s_edges n_open round_width instant early u_lattice groups")
_ROLE = Layout(Role, "keyword name column computed namesake per_year")
_NAMES = Layout(Names, "u s status weights", roles=_ROLE)
_WEIGHTING = Layout(Weighting, "weight_type declared whole unit event_total")
_BASIS = Layout(
    Basis,
    "low high n_splines degree order stretch instant jump times origin",
    gathering=Layout(Gathering, "centres widths"),
)
_SURFACE = Layout(_surface, "form", u=_BASIS, s=_BASIS)
_COVARIANCE = Layout(Covariance, "members blocks root separate")
_ESTIMATE = Layout(
    Estimate,
    "params edf rho shared_rho scale llf converged iterations tried evidence version",
    optional="heterogeneity",
    options=Layout(Options, "criterion rho grid scale cov_type maxiter cautious"),
    statistics=Layout(Statistics, "nobs deviance pearson_chi2 null_deviance"),
    heterogeneity=Layout(Heterogeneity, "levels shapes sd_of_levels sd_of_shapes"),
)

TABLE = Layout(
    Table, "events exposure at_edges stretch", grid=_GRID, names=_NAMES, weighting=_WEIGHTING
)
LIFE = Layout(
    Life,
    "rates first_age first_year by levels is_open sex extrapolated_from all_causes",
    optional="all_causes",
)

_COVARIATES = Layout(
    Covariates,
    "variables reference formula undetermined",
    entries=Layout(
        Covariate,
        term=_TermLayout(Term),
        factors=Layout(
            Factor,
            "code variables transforms levels frozen whole may_be_missing",
            optional="may_be_missing",
        ),
    ),
    environment=_EnvironmentLayout(Environment, "values imports local"),
)
_CAUSE = Layout(
    Cause,
    "label events weight_dispersion",
    surface=_SURFACE,
    strata=Layout(Strata, "names levels are_shrunken", optional="are_shrunken"),
    covariates=_COVARIATES,
    constants=Layout(PoissonConstants, "log_exposure log_factorial"),
)
_LEFT_OUT = Layout(LeftOut, "missing outliers weightless later", checksum=Layout(Checksum, "sums"))
DESIGN = Layout(
    Design,
    "observed_causes offset_name period status_labels",
    grid=_GRID,
    names=_NAMES,
    causes=_CAUSE,
    scheme=Layout(
        Scheme,
        events=_SchemeLayout(
            [ExactEvents, IntervalEvents, ExcessDeaths, RelativeDeaths], life=LIFE
        ),
        ages=_SchemeLayout([AgeScheme, JointUngrouping, TwoStepUngrouping]),
    ),
    weighting=_WEIGHTING,
    support=Layout(Support, "start stop thin_until", grid=_GRID),
    totals=Layout(
        Totals,
        "records exposure grouped_exposure bins first_entry repeated_events zero_offset_is_usual",
    ),
    left_out=_LEFT_OUT,
    layout_options=Layout(
        LayoutOptions,
        "surfaces",
        bins=Layout(GridOptions, "u_width s_width u_edges s_edges stretch"),
    ),
)
SAMPLE = Layout(
    Sample,
    "columns",
    tables=TABLE,
    ungrouped=TABLE,
    records_or_none=Layout(
        Records,
        "u exit cause causes entry after weights person stratum offset open_u age_groups position",
        optional="reference",
        names=_NAMES,
        weighting=_WEIGHTING,
        reference=LIFE,
        lives=Layout(Lives, "subpopulation age year"),
    ),
    clusters=Layout(Clusters, "number copies"),
    source=_SourceLayout(
        Source,
        "n_rows follow_up read weightless",
        fingerprints=Layout(Fingerprints, "labelled unlabelled"),
    ),
)
HAZARD_FIT = Layout(
    HazardFit,
    "n_clusters",
    design=DESIGN,
    sample=SAMPLE,
    estimates=_ByLabelLayout(_ESTIMATE),
    covariance=_COVARIANCE,
    attempts=Layout(Attempt, "cause problem remedy outcome"),
    ages=Layout(EntryAges, "bins log_shares edge roots"),
)

_OUTLINE = Layout(
    Outline,
    "n_rows moved last_seen oddities clocks simplified incomplete with_recorded_u",
    states=Layout(
        States, listed=Layout(State, "name time indicator is_absorbing labels label_of_none")
    ),
    left_out=_LEFT_OUT,
)
STATE_MODEL = Layout(
    StateModel,
    outline=_OUTLINE,
    designs=_ByLabelLayout(DESIGN),
    samples=_ByLabelLayout(SAMPLE),
    cohort=SAMPLE,
)
STATE_FIT = Layout(
    StateFit,
    outline=_OUTLINE,
    fits=_ByLabelLayout(HAZARD_FIT),
    cohort=SAMPLE,
    joint_covariance=_COVARIANCE,
)


class _CompositeSurfaceLayout(Layout):
    """Plain splines, and the features of a whole life if it has them."""

    _FEATURE = Layout(Feature, "name shape ages mean sd")

    def _dump_one(self, value: Surface) -> dict[Any, Any]:
        life = None
        if isinstance(value, WholeLife):
            life = {"features": self._FEATURE.dump(value.u.features), "scale": value.scale}
        return _SURFACE.dump(plain_splines(value)) | {"whole_life": life}

    def _build_one(self, state: dict[Any, Any]) -> Surface:
        splines = _SURFACE.build(state)
        life = state["whole_life"]
        if life is None:
            return splines
        return with_features(splines, self._FEATURE.build(life["features"]), life["scale"])


COMPOSITE_MODEL = Layout(
    CompositeModel,
    grouped=Layout(GroupedCounts, "counts composition edges ndim names exposure grouped_exposure"),
    surface=_CompositeSurfaceLayout(Surface),
)
COMPOSITE_FIT = Layout(
    CompositeFit, model=COMPOSITE_MODEL, estimate=_ESTIMATE, covariance=_COVARIANCE
)

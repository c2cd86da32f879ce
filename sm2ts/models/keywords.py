"""The keywords that several public methods share, for editors and type checkers."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from numpy.typing import ArrayLike

from sm2ts._typing import ByCause, Column, Data, Interval, Label, Seed, Stretch, Widths


class SurfaceOptions(TypedDict, total=False):
    surface: ByCause[str]
    stretch: Stretch
    n_splines: ByCause[int | Sequence[int | None] | None]
    degree: ByCause[int | Sequence[int]]
    penalty_order: ByCause[int | Sequence[int]]
    spline_range: ByCause[Sequence[Interval | None] | None]


class RecordOptions(SurfaceOptions, total=False):
    shrink: bool
    entry: Column
    after: Column
    weights: Column
    weight_type: str | None
    offset: Column
    id: Column
    censored: Label | Sequence[Label]
    bin_width: Widths
    u_edges: ArrayLike | None
    s_edges: ArrayLike | None
    open_u: Interval | None
    time_unit: str | None
    u_unit: str | None
    subset: ArrayLike | None
    missing: str
    eval_env: Any
    drop_cols: Sequence[str] | None


class CurveOptions(TypedDict, total=False):
    covariates: Mapping[str, Any] | Label
    cause: Label
    competing: Sequence[Any] | None
    given: float | Column
    average: bool
    standard: str | Mapping[Any, float] | None
    by: Column | Sequence[Column]
    population: str
    path: bool
    marginal: bool
    alpha: float
    method: str | None
    simultaneous: bool
    n_draws: int
    rng: Seed
    quadrature: str
    step: float | None


class StyleOptions(TypedDict, total=False):
    colors: Any
    cmap: Any


class RateStyleOptions(StyleOptions, total=False):
    per: float


class DrawingOptions(RateStyleOptions, total=False):
    at_risk: bool
    s_axis: str


class PlotOptions(CurveOptions, DrawingOptions, total=False):
    data: Data | None


class HistoryOptions(SurfaceOptions, total=False):
    strata: Column
    shrink: bool
    entry: Column
    weights: Column
    weight_type: str | None
    offset: Column
    id: Column
    bin_width: Widths
    u_edges: ArrayLike | None
    s_edges: ArrayLike | None
    time_unit: str | None
    u_unit: str | None
    subset: ArrayLike | None
    missing: str
    eval_env: Any
    drop_cols: Sequence[str] | None


class StateOptions(TypedDict, total=False):
    covariates: Mapping[str, Any] | Label
    state: Label
    given: float | Column
    entered: float | Column
    average: bool
    standard: str | Mapping[Any, float] | None
    by: Column | Sequence[Column]
    population: str
    alpha: float
    method: str | None
    simultaneous: bool
    n_draws: int
    rng: Seed


class StatePlotOptions(StateOptions, DrawingOptions, total=False):
    pass


class AnyCurveOptions(CurveOptions, StateOptions, total=False):
    """For the methods that causes and states share. Each kind takes only its own."""


class StrataPlotOptions(AnyCurveOptions, RateStyleOptions, total=False):
    pass


class AssessOptions(TypedDict, total=False):
    cause: Label
    competing: Sequence[Any] | None
    given: float | None
    censored: Label | Sequence[Label]


class ValidationOptions(TypedDict, total=False):
    cause: Label
    competing: Sequence[Any] | None
    given: float | None
    n_jobs: int | None
    progress: bool | None
    criterion: ByCause[str]
    rho: ArrayLike | Mapping[Any, Any] | None
    rho_grid: ByCause[Sequence[ArrayLike] | ArrayLike | None]
    scale: ByCause[str | float | None]
    maxiter: ByCause[int]

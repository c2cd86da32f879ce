"""The parts that the docstrings of curves and plots share, so that `help` on each one is whole."""

import inspect
from string import Template

from sm2ts._typing import T

_POINTS = """\
data : DataFrame, optional
    Evaluate row by row, reading the columns that the model was made with. The result keeps
    the index, and is NaN where a row lacks a value. With `s`, each row is evaluated at each
    of those times. Whole ages count as they did in the fit: 67 as 67.5.
u, s, t : float or sequence, optional
    Two of the three, crossed: the fixed time at the start, the time since, and their sum. What
    is left out is the midpoints of the fitted bins."""

_COVARIATES = """\
covariates : dict, optional
    Values of the covariates and strata; a sequence gives each of its values. Strata that
    are left out are all included. These values override the columns of `data`."""

_AVERAGES = """\
average : bool
    Average over the people in `data`, weighted as in the fit: a standardized curve along
    `s`. With `id`, a person counts once, with the covariates of the first spell. An average
    over many thousands of people is accurate to about 1e-5.
standard : str or dict, optional
    Average with the rows weighted to a standard distribution of `u`: "icss1" for most cancers,
    "icss2" for those whose incidence hardly rises with age, "icss3" for those of the young; or
    weights by age group, as in ``{"15-64": 0.4, "65+": 0.6}``. The result is not `supported`
    if an age group has under 10 people.
by : str, list of str or array_like, optional
    Average within each group of these columns, over its own people; by default, the fitted
    ones. The result has the columns, and each group's `people` and `events`. A group that
    cannot be estimated is NaN, under one warning with the reasons. The model tells groups
    apart only by their `u`, covariates and strata.
population : {"fixed", "sampled"}
    Whom an average is about. "fixed" is these very people. "sampled" is the population
    that they were drawn from, so its errors include those of drawing them."""

_INTERVALS = """\
alpha : float
    Intervals have the level 1 - `alpha`.
method : {"delta", "simulation"}, optional
    The delta method (the default), or the paper's simulation with percentile intervals.
simultaneous : bool
    Give a band that covers each whole curve: along `s`, or along the other axis for one `s`.
n_draws : int
    Draws for simulation and for bands.
rng : int or numpy.random.Generator, optional
    The seed of those draws. Without one, the same draws are used every time."""

_RESULTS = """\
`estimate`, `se`, `lower` and `upper`; and `supported`, which is False where the value
    rests on extrapolation, on a thin risk set or on hardly any event."""

_CAUSE_SECTIONS = f"""\
Parameters
----------
{_POINTS}

Other Parameters
----------------
{_COVARIATES}
cause : label, optional
    Report this cause alone.
competing : list of results, optional
    On one cause's results, the other causes that act. ``[]`` asks for the net risk.
given : float, str or array_like, optional
    Condition on being free of events at this time on `s`, and integrate from there. With
    `data`, a column gives each row its own time; up to that time it has no events. With a
    `time_unit`, the model's own columns have that unit, and others are years.
{_AVERAGES}
path : bool
    Take the rows of each `id` in `data` as the spells of one person, whose covariates change, and
    give one curve for each. A spell's values hold from its `entry` until the next spell's. After
    the last exit they are kept, and the curve is not `supported`.
marginal : bool
    Integrate over the frailties: for a hazard or with `given`, over those of the survivors.
    Otherwise a group that is left out or unknown counts as 0.
{_INTERVALS}
quadrature : {{"gauss", "rectangle"}}
    The default is accurate to 1e-6. "rectangle" is the paper's rule, and needs `step`.
step : float, optional
    The width of the rectangles.

Returns
-------
DataFrame
    `u`, `s` and `t`; the covariates or strata that vary; `cause` if the curve has several;
    {_RESULTS}"""

_STATE_SECTIONS = f"""\
Parameters
----------
{_POINTS}

Other Parameters
----------------
{_COVARIATES}
state : label, optional
    The state that the person is in at the time `given`; by default "start".
given : float, str or array_like, optional
    The time from which the prognosis runs; by default that of entering `state`. With
    `data`, a column gives each row its own.
entered : float, str or array_like, optional
    When a `state` after the start was entered. With `data` it may be a column, and is by
    default that state's own. With ``clock="forward"`` it makes no difference.
{_AVERAGES}
{_INTERVALS}

Returns
-------
DataFrame
    `u`, `s` and `t`; the covariates or strata that vary; `state` if each has a curve;
    {_RESULTS} It is also False once
    5% of the probability has passed through entries and stays without data."""

_SLICES = """\
u, s, t : float or sequence, optional
    Give one of them to draw slices at those values instead of surfaces. With `standard`, `by`,
    `observed` or `at_risk`, curves run along `s`, and `s` gives their times: the end, both
    ends, or all of them. So it does for any average, if it includes the start.
plane : {"us", "ts"}
    Whether the first time axis is `u` or ``t = u + s``."""

_STATE_PLOT = """\
data : DataFrame, optional
    The people to average over.
u : float or sequence, optional
    Without it, the average over the fitted people is drawn.
s : float or sequence, optional
    The times to draw: the end, both ends, or all of them."""

_OBSERVED = """\
observed : bool or float
    Add the model-free estimate from the records of the same stratum whose `u` is within this
    distance of each curve's, whatever their covariates. True takes 5% of the range of `u`.
    Without `u`, the cohort's average is drawn beside it; if `covariates` names strata or
    levels, each group's own. The estimate ends where too few are at risk for it to mean much."""

_COLORS = """\
colors : color, list or dict, optional
    Of the curves or points: one for each in turn, or by their labels.
cmap : str or Colormap, optional
    Of a surface, and of curves that have an order."""

_PER = """\
per : float
    Show rates and their differences per so much time at risk, such as 1000."""

_DRAWING = f"""\
at_risk : bool
    Print the numbers at risk below the axis of `s`. They are of the records in each curve's
    stratum, group and named levels, and near its `u` as for `observed`. Without `u`, the
    cohort's average is drawn.
{_COLORS}
{_PER}
s_axis : {{"linear", "stretched"}}, optional
    By default it is linear, but for the hazards of a fit whose knots are dense early on."""

_SHARED = {
    "cause_sections": _CAUSE_SECTIONS,
    "state_sections": _STATE_SECTIONS,
    "slices": _SLICES,
    "show": 'show : {"estimate", "se"}\n    What a surface shows.',
    "ax": "ax : Axes or sequence of Axes, optional\n    One for each panel, row by row.",
    "state_plot": _STATE_PLOT,
    "observed": _OBSERVED,
    "colors": _COLORS,
    "per": _PER,
    "drawing": _DRAWING,
}


def documented(method: T) -> T:
    """Fill each $name of a method's docstring with the shared part of that name."""
    if method.__doc__ is not None:
        method.__doc__ = Template(inspect.cleandoc(method.__doc__)).substitute(_SHARED)
    return method

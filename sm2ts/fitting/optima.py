"""Finding the optimum of every cause.

Causes that are not coupled are optimized one by one. Coupled ones go round:

1. choose each cause's smoothing, given what is unseen;
2. at that smoothing, let the E-step and the coefficients take turns until they agree;
3. if that has moved the fit enough to matter to the smoothing, go back to 1.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from sm2ts._typing import Array, Label
from sm2ts.design.ages import EntryAges
from sm2ts.design.cause_model import CauseModel
from sm2ts.design.design import Design
from sm2ts.design.likelihoods import CauseLikelihoods
from sm2ts.design.sample import Sample
from sm2ts.poisson.estimate import Estimate, criterion_of
from sm2ts.poisson.observations import Statistics
from sm2ts.solver.banded import Singular
from sm2ts.solver.criterion import Criterion
from sm2ts.solver.dispersion import solve
from sm2ts.solver.likelihood import Likelihood
from sm2ts.solver.optimum import Optimum, Options, WarmStart, check_determined
from sm2ts.solver.starts import cap_starting_rho, first_guess
from sm2ts.solver.threads import numerics

#: The turns of step 2 end when one gains less than this in deviance: before any search, and after.
_ROUGHLY = 0.1
_EXACTLY = 1e-12
#: The smoothing is chosen again if the first of them has gained more than this in a stratum.
_DISTURBED = 0.25
_MOST_TURNS = 100
_MOST_SEARCHES = 5
#: A fixed rho outside this range may itself be why a fit fails.
_ORDINARY_RHO = (1e-4, 1e10)


class FitFailed(ValueError):
    """The fit of a cause failed numerically."""

    def __init__(self, message: str, label: Label = None) -> None:
        super().__init__(message)
        self.label = label


@numerics()
def find_optima(
    design: Design,
    sample: Sample,
    ages: EntryAges,
    options: Mapping[Label, Options],
    n_jobs: int | None,
    earlier: Mapping[Label, Estimate] | None = None,
) -> tuple[dict[Label, Optimum], CauseLikelihoods]:
    """Each cause's optimum, and the likelihoods that they agree with.

    With the `earlier` estimates of a like model, the search only goes downhill from theirs.
    """
    if earlier is None:
        likelihoods = CauseLikelihoods(design, sample, ages)
        warm_starts = _first_warm_starts(likelihoods, options) if likelihoods.are_coupled else {}
    else:
        params = {label: estimate.params for label, estimate in earlier.items()}
        likelihoods = CauseLikelihoods.at(design, sample, ages, params)
        warm_starts = {
            c: _warm_start_of(earlier[c], likelihoods, c, options[c]) for c in design.labels
        }
    for _ in range(_MOST_SEARCHES):
        optima = likelihoods.by_cause(
            partial(_choose_smoothing, likelihoods, options, warm_starts, n_jobs)
        )
        if not likelihoods.are_coupled:
            return optima, likelihoods
        gain = _take_turns(likelihoods, optima, _EXACTLY)
        if gain is None:
            break
        undisturbed = gain < _DISTURBED * len(design.strata)
        if undisturbed or all(optima[label].smooths_like(warm_starts[label]) for label in optima):
            return optima, likelihoods
        warm_starts = {label: optimum.warm_start for label, optimum in optima.items()}
    unsettled = {label: replace(optimum, settled=False) for label, optimum in optima.items()}
    return unsettled, likelihoods


def _criterion(model: CauseModel, likelihood: Likelihood, options: Options) -> Criterion:
    start = None if options.start is None else model.to_solver(options.start)
    return replace(criterion_of(model, likelihood, options), start=start)


def _warm_start_of(
    estimate: Estimate, likelihoods: CauseLikelihoods, label: Label, options: Options
) -> WarmStart:
    model = likelihoods.models[label]
    warm_start = WarmStart(
        estimate.all_rho, model.to_solver(estimate.params), estimate.tried, estimate.scale
    )
    if not options.is_replicate:
        return warm_start
    return cap_starting_rho(warm_start, _criterion(model, likelihoods[label], options), options)


def _first_warm_starts(
    likelihoods: CauseLikelihoods, options: Mapping[Label, Options]
) -> dict[Label, WarmStart]:
    """Rough fits of coupled causes at a moderate smoothing, which agree on what is unseen."""

    def guess(label: Label) -> Optimum:
        model = likelihoods.models[label]
        criterion = _criterion(model, likelihoods[label], options[label])
        with explained(model, options[label]):
            return first_guess(criterion, options[label])

    optima = likelihoods.by_cause(guess)
    _take_turns(likelihoods, optima, _ROUGHLY)
    return {label: optimum.warm_start for label, optimum in optima.items()}


def _choose_smoothing(
    likelihoods: CauseLikelihoods,
    all_options: Mapping[Label, Options],
    warm_starts: Mapping[Label, WarmStart],
    n_jobs: int | None,
    label: Label,
) -> Optimum:
    options = all_options[label]
    model = likelihoods.models[label]
    likelihood = likelihoods[label]

    def statistics(params: Array) -> Statistics:
        return model.statistics(model.to_user(params), float(likelihood.expected(params).sum()))

    with explained(model, options):
        criterion = _criterion(model, likelihood, options)
        optimum = solve(criterion, options, statistics, warm_starts.get(label), n_jobs)
        check_determined(model.roughness, optimum.solution.point, likelihood.totals)
    return optimum


def _take_turns(
    likelihoods: CauseLikelihoods, optima: dict[Label, Optimum], enough: float
) -> float | None:
    """Step 2, which updates `optima`. Gives the first turn's gain; None if the turns do not end."""
    gains: list[float] = []
    while len(gains) < _MOST_TURNS and all(each.solution.converged for each in optima.values()):
        likelihoods.e_step({label: optimum.params for label, optimum in optima.items()})
        optima.update(likelihoods.by_cause(lambda label: _turn(likelihoods, label, optima[label])))
        # Each step that was taken gained at least 1.
        gain = sum(each.solution.gain + each.solution.iterations for each in optima.values())
        gains.append(gain)
        rounding = sum(
            likelihoods[c].tolerance + 1e-14 * likelihoods[c].totals.sum() for c in optima
        )
        if gain < enough + rounding:
            return gains[0]
    return None


def _turn(likelihoods: CauseLikelihoods, label: Label, optimum: Optimum) -> Optimum:
    """After an E-step one Newton step is enough, unless it would gain more than 1."""
    criterion = replace(optimum.criterion, likelihood=likelihoods[label])
    with explained(likelihoods.models[label], optimum.options):
        return Optimum.at(
            criterion,
            optimum.options,
            optimum.penalty.rho,
            optimum.params,
            optimum.tried,
            tolerance=1.0,
            settled=optimum.settled,
        )


@contextmanager
def explained(model: CauseModel, options: Options) -> Iterator[None]:
    """Turn a numerical failure into a message about the cause, and its stratum if that is known."""
    try:
        yield
    except Singular as failure:
        cause = model.cause
        place = cause.strata.place(failure.args[0]) if failure.args else ""
        events = cause.events[failure.args[0]] if failure.args else cause.events.sum()
        low, high = _ORDINARY_RHO
        rho = options.rho
        extreme = rho is not None and not low <= rho.min() <= rho.max() <= high
        may_shrink = bool(place) and not cause.strata.are_shrunken
        message = (
            model.design.scheme.events.explain_failure(cause, place)
            or f"The hazard of cause {cause.label!r}{place} cannot be estimated: its events "
            f"({events:,.10g}) are too few, or too little spread over u and s, for this model. "
            f"Use {'a less extreme rho, fewer splines, ' if extreme else ''}penalty_order=1 or "
            f"surface='s', or merge causes or strata{', or use shrink=True' if may_shrink else ''}."
        )
        raise FitFailed(message, cause.label) from None

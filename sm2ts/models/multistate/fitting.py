"""From the arguments of `MultiState.fit` to each state's checked fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sm2ts._messages import concerning
from sm2ts._typing import Label
from sm2ts.design.sample import removed
from sm2ts.design.states import StateModel
from sm2ts.fitting.states import StateFit, with_joint_covariance
from sm2ts.models.base.fitting import checked_fit
from sm2ts.models.base.options import clusters_for, options_by_cause, with_weight_scales
from sm2ts.records.multistate.states import START
from sm2ts.specification.build import with_weight_type
from sm2ts.specification.transitions import check_transitions, is_by_transition, of_exits


def fit_states(model: StateModel, n_jobs: int | None, cov_kwds: Any, **arguments: Any) -> StateFit:
    """The type of the weights and the clusters are the cohort's, and so are settled once."""
    outline, designs, samples, cohort = model
    if samples is None or cohort is None:
        raise removed("Fitting")
    options = {
        state: options_by_cause(design, samples[state], _for_state(arguments, model, state))
        for state, design in designs.items()
    }
    every: dict[Label, Any] = {key: options[key[0]][key[1]] for key in outline.transitions}
    weight_type = designs[START].weighting.type_for(any(each.robust for each in every.values()))
    cohort = replace(cohort, records_or_none=cohort.records.with_weight_type(weight_type))
    cohort = cohort.with_clusters(clusters_for(cohort, every, cov_kwds))
    cohort.records.weighting.warn_if_doubtful()

    fits = {}
    for state in designs:
        with concerning(f"Out of {state!r}"):
            design, sample = with_weight_type(designs[state], samples[state], weight_type)
            clusters = cohort.clusters and cohort.clusters.of_rows(sample.rows_among(cohort))
            sample = sample.with_clusters(clusters and clusters.renumbered())
            scaled = with_weight_scales(options[state], sample)
            fits[state] = checked_fit(design, sample, scaled, n_jobs)
    return with_joint_covariance(StateFit(outline, fits, cohort))


def _for_state(arguments: Mapping[str, Any], model: StateModel, state: Label) -> dict[str, Any]:
    """With each dict by transition as one by cause."""
    of_state = dict(arguments)
    for name, value in arguments.items():
        is_by_stratum = name == "rho" and not is_by_transition(value, model.outline.states)
        if isinstance(value, Mapping) and not is_by_stratum:
            check_transitions(name, value, model.outline.states)
            of_state[name] = of_exits(value, state, model.designs[state].labels)
    return of_state

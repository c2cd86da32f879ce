"""A fitted multi-state model, and the covariance of all its transitions.

The likelihood is a product over the states, so their estimates are independent. But a robust
covariance allows for dependence within clusters, and a cluster has stays in several states.
Between two states it is then

    G / (G - 1) x the sum over the G clusters of (Z score) (Z score)',

with each state's own inverse information Z and score, as in the `sandwich` within one.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from sm2ts._slices import consecutive
from sm2ts._typing import Array, Label
from sm2ts.design.sample import Sample, removed
from sm2ts.design.states import Outline, StateModel
from sm2ts.fitting.cluster_scores import ClusterScores, scatter
from sm2ts.fitting.fit import CauseFit, HazardFit
from sm2ts.records.multistate.states import Transition
from sm2ts.solver.covariance import Covariance, matrix_root
from sm2ts.solver.penalty import Penalty
from sm2ts.solver.system import factorize
from sm2ts.solver.threads import numerics


@dataclass(frozen=True, eq=False)
class StateFit:
    """A fit for each state that anybody leaves, in the order of the states."""

    outline: Outline
    fits: dict[Label, HazardFit]
    #: As in the `StateModel`, with the clusters of a robust covariance.
    cohort: Sample | None
    #: The covariance of all the parameters, if it is robust. Otherwise the states are independent.
    joint_covariance: Covariance | None = None

    @cached_property
    def transitions(self) -> dict[Transition, CauseFit]:
        return {
            (state, target): fitted
            for state, fit in self.fits.items()
            for target, fitted in fit.causes.items()
        }

    @cached_property
    def params(self) -> Array:
        return np.concatenate([fit.params for fit in self.fits.values()])

    @cached_property
    def places(self) -> dict[Label, slice]:
        """Where each state's parameters lie among all."""
        return dict(zip(self.fits, consecutive(len(fit.params) for fit in self.fits.values())))

    @cached_property
    def covariance(self) -> Covariance:
        if self.joint_covariance is not None:
            return self.joint_covariance
        return Covariance.independent([fit.covariance for fit in self.fits.values()])

    @property
    def frailty_index(self) -> Array:
        """See `HazardFit.frailty_index`."""
        places = (self.places[state].start + fit.frailty_index for state, fit in self.fits.items())
        return np.concatenate(list(places))

    @property
    def model(self) -> StateModel:
        designs = {state: fit.design for state, fit in self.fits.items()}
        if self.cohort is None:
            return StateModel(self.outline, designs, None, None)
        samples = {state: fit.sample_for("The model") for state, fit in self.fits.items()}
        return StateModel(self.outline, designs, samples, self.cohort)

    @property
    def population(self) -> Sample | None:
        return self.cohort

    @property
    def parts(self) -> list[HazardFit]:
        return list(self.fits.values())

    def cohort_for(self, what: str) -> Sample:
        """The cohort, or an error that says `what` needs it."""
        if self.cohort is None:
            raise removed(what)
        return self.cohort

    def without_data(self) -> "StateFit":
        fits = {state: fit.without_data() for state, fit in self.fits.items()}
        joint = self.joint_covariance and self.joint_covariance.without(self.frailty_index)
        return StateFit(self.outline, fits, None, joint)


@numerics()
def with_joint_covariance(fit: StateFit) -> StateFit:
    """With what the clusters add between the states, if there are clusters and several states."""
    cohort = fit.cohort_for("Fitting")
    clusters = cohort.clusters
    if clusters is None or len(fit.fits) == 1:
        return fit
    scores = []
    inverses = []
    for of_state in fit.fits.values():
        in_state = clusters.of_rows(of_state.sample_for("Fitting").rows_among(cohort))
        likelihoods = of_state.likelihoods()
        for label, model in likelihoods.models.items():
            estimate = of_state.estimates[label]
            params = model.to_solver(estimate.params)
            information = likelihoods[label].at(params).information
            system = factorize(information, Penalty(model.roughness, estimate.all_rho))
            inverses.append(model.to_user(system.solve(np.eye(len(params)))))
            scores.append(ClusterScores(likelihoods[label], params, in_state))
    inverse = block_diag(*inverses)
    joint = inverse @ scatter(scores, clusters) @ inverse.T
    for place, of_state in zip(fit.places.values(), fit.fits.values()):
        joint[place, place] = of_state.covariance.submatrix(np.arange(len(of_state.params)))
    return replace(fit, joint_covariance=Covariance([], [], matrix_root((joint + joint.T) / 2)))

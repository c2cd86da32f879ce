"""The covariance of all causes' parameters. It is the sum of three parts:

    Z  +  Z (G R) (G R)' Z  +  the correction for not knowing rho.

Z is the inverse of the penalized information H, times the dispersion.

- If the causes are not coupled, H has a block for each, and the second part is 0.
- If they are, the scheme adds what lies between them to one `JointInformation`. The second part
  is then the error of the age shares at entry, whose pulls G R `ungrouping.information` derives.
- With clusters, the first part is replaced by the `sandwich` around Z.

`solver.posterior` has the correction.
"""

from collections.abc import Mapping

import numpy as np

from sm2ts._typing import Array, Label
from sm2ts.design.likelihoods import CauseLikelihoods
from sm2ts.fitting.optima import explained
from sm2ts.fitting.sandwich import sandwich
from sm2ts.solver.covariance import Covariance
from sm2ts.solver.joint import JointInformation
from sm2ts.solver.optimum import Optimum
from sm2ts.solver.posterior import observed_system, smoothing_correction


def covariance_of(optima: Mapping[Label, Optimum], likelihoods: CauseLikelihoods) -> Covariance:
    """In the solver's parameters, cause by cause."""

    def correction(label: Label) -> Covariance:
        with explained(likelihoods.models[label], optima[label].options):
            return smoothing_correction(optima[label])

    added = Covariance.independent(list(likelihoods.by_cause(correction).values()))
    if likelihoods.are_coupled:
        inverse, from_ages = _joint_inverse(optima, likelihoods)
        added = from_ages.with_added(added)
    else:
        inverse = _separate_inverse(optima, likelihoods)
    clusters = likelihoods.sample.clusters
    if clusters is not None:
        inverse = sandwich(inverse, optima, likelihoods, clusters)
    return inverse.with_added(added)


def _separate_inverse(optima: Mapping[Label, Optimum], likelihoods: CauseLikelihoods) -> Covariance:
    inverses = []
    for label, optimum in optima.items():
        with explained(likelihoods.models[label], optimum.options):
            inverses.append(observed_system(optimum).inverse().scaled(optimum.criterion.scale))
    return Covariance.independent(inverses)


def _joint_inverse(
    optima: Mapping[Label, Optimum], likelihoods: CauseLikelihoods
) -> tuple[Covariance, Covariance]:
    """The first two parts. A failure is put down to the cause with the fewest events."""
    scheme = likelihoods.design.scheme
    rarest = min(likelihoods.models.values(), key=lambda model: model.cause.events.min())
    with explained(rarest, optima[rarest.cause.label].options):
        information = JointInformation(optima)
        pulls = scheme.ages.add_information(information, likelihoods, optima)
        scheme.events.add_information(information, likelihoods, optima)
        inverse = information.inverse()
    return inverse, _from_pulls(inverse, information, pulls)


def _from_pulls(inverse: Covariance, information: JointInformation, pulls: Array) -> Covariance:
    """Z (G R) (G R)' Z, for pulls (strata, the effects and one stratum's coefficients, errors)."""
    if not inverse.root.size:
        # The strata share nothing, so each one's ages move only its own coefficients.
        moves = [block @ pull for block, pull in zip(inverse.blocks, pulls)]
        return Covariance(inverse.members, [move @ move.T for move in moves], inverse.root)
    n_params = len(inverse.root)
    dense = np.zeros((n_params, len(pulls), pulls.shape[2]))
    for stratum, (index, pull) in enumerate(zip(information.stratum_index, pulls)):
        dense[np.append(information.effect_index, index), stratum] = pull
    return Covariance([], [], inverse.times(dense.reshape(n_params, -1)))

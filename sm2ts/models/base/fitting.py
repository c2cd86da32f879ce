"""The entry point of every hazard model's fit: fit, check, mend, and only then warn."""

from collections.abc import Mapping
from dataclasses import replace

from sm2ts._messages import MisfitWarning, warn
from sm2ts._typing import Label
from sm2ts.design.design import Design
from sm2ts.design.sample import Sample
from sm2ts.fitting.fit import HazardFit
from sm2ts.inference.advice import describe_misfits
from sm2ts.inference.clusters import warn_if_few_clusters
from sm2ts.inference.mending import mended_fit
from sm2ts.inference.significance import warn_if_frailty_groups_small
from sm2ts.solver.optimum import Options


def checked_fit(
    design: Design, sample: Sample, options: Mapping[Label, Options], n_jobs: int | None
) -> HazardFit:
    """Fit every cause, and warn of whatever is still wrong with the fit that is kept."""
    fit, misfits = mended_fit(design, sample, options, n_jobs)
    fit = _reviewed(fit)
    warn_if_few_clusters(sample)
    for label, fitted in fit.causes.items():
        fitted.estimate.warn_if_unconverged(f"cause {label!r}")
        warn_if_frailty_groups_small(fitted)
    design.scheme.events.warn_if_undetermined(fit.design, fit.covariance)
    if misfits:
        warn(describe_misfits(fit, misfits), MisfitWarning)
    return fit


def _reviewed(fit: HazardFit) -> HazardFit:
    params = {label: estimate.params for label, estimate in fit.estimates.items()}
    design = fit.design.scheme.ages.reviewed(fit.design, fit.sample_for("Fitting"), params)
    return fit if design is fit.design else replace(fit, design=design)

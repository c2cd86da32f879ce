"""The same model of a part of the records."""

from dataclasses import replace

import numpy as np

from sm2ts._typing import Label
from sm2ts.design.design import Cause, Design
from sm2ts.design.sample import Sample
from sm2ts.formula.estimability import with_weak_prior
from sm2ts.records.patterns import Strata
from sm2ts.specification.bins import recounted
from sm2ts.specification.describe import redescribe
from sm2ts.terms.linear import Linear


def with_weak_priors(cause: Cause, sample: Sample) -> Cause:
    """With a very weak prior on the plain effects, since a part may lack a rare level."""
    terms = zip(cause.effects, sample.columns.get(cause.label, []))
    return cause.with_effects(
        with_weak_prior(term, x) if isinstance(term, Linear) else term for term, x in terms
    )


def stratum_alone(
    design: Design, sample: Sample, stratum: int, label: Label
) -> tuple[Design, Sample]:
    """One stratum on the same bins and knots: one cause, and any that are coupled with it."""
    are_coupled = design.scheme.couples(len(design.causes))
    design = design.with_causes(
        replace(with_weak_priors(cause, sample), strata=Strata())
        for cause in design.causes
        if cause.label == label or (are_coupled and cause.events[stratum])
    )
    rows = np.flatnonzero(sample.records.stratum_or_zero == stratum)
    own = sample.with_records(replace(sample.records.take(rows), stratum=None), rows)
    return redescribe(design, recounted(design, own, design.grid))

"""From a saved state to the public object."""

from typing import Any

from sm2ts.estimation import state as layouts
from sm2ts.estimation.migrations import migrated
from sm2ts.models.bootstrap import BootstrapResults
from sm2ts.models.competing.model import CompetingRisks, competing_results
from sm2ts.models.composite.model import composite_model, composite_results
from sm2ts.models.excess.model import ExcessHazard
from sm2ts.models.hazard.base import assemble
from sm2ts.models.hazard.model import TwoTimeScalePoissonGAM, cause_results
from sm2ts.models.hazard.single import results_of
from sm2ts.models.life import published_life
from sm2ts.models.table import published


def restore(version: int, state: dict[str, Any]) -> Any:
    return _built(migrated(version, state))


def _built(state: dict[str, Any]) -> Any:
    match state["kind"]:
        case "table":
            return published(layouts.TABLE.build(state["table"]))
        case "bootstrap":
            return BootstrapResults(
                _built(state["results"]), state["replicates"], state["failures"]
            )
        case "composite":
            return composite_results(layouts.GROUPED_FIT.build(state["fit"]))
        case "composite model":
            return composite_model(layouts.GROUPED.build(state["counts"]))
        case "competing":
            return competing_results(layouts.FIT.build(state["fit"]))
        case "cause":
            own = layouts.FIT.build(state["fit"]).causes[state["cause"]]
            return results_of(ExcessHazard, own) if own.design.population else cause_results(own)
        case "life table":
            return published_life(layouts.LIFE.build(state["life"]))
        case "model of":
            return _built(state["results"]).model
    parts = layouts.DESIGN.build(state["design"]), layouts.SAMPLE.build(state["sample"])
    kind = CompetingRisks if state["cause"] is None else TwoTimeScalePoissonGAM
    return assemble(ExcessHazard if parts[0].population else kind, *parts, state["cause"])

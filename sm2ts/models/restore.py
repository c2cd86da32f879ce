"""From a saved state to the public object."""

from typing import Any

from sm2ts.design.design import Design
from sm2ts.models.base.model import assemble
from sm2ts.models.base.single import results_of
from sm2ts.models.bootstrap import BootstrapResults, MultiStateBootstrapResults
from sm2ts.models.competing.model import CompetingRisks, competing_results
from sm2ts.models.composite.model import composite_model, composite_results
from sm2ts.models.excess.model import ExcessHazard
from sm2ts.models.hazard.model import TwoTimeScalePoissonGAM
from sm2ts.models.life import as_life_table
from sm2ts.models.multistate.model import state_model, state_results
from sm2ts.models.pooled import pooled_results
from sm2ts.models.relative.model import RelativeMortality
from sm2ts.models.table import as_lexis_table
from sm2ts.persistence import layouts
from sm2ts.persistence.migrations import migrated
from sm2ts.schemes.excess import ExcessDeaths
from sm2ts.schemes.relative import RelativeDeaths


def restore(version: int, state: Any) -> Any:
    return _built(migrated(version, state))


def _built(state: dict[str, Any]) -> Any:
    match state["kind"]:
        case "table":
            return as_lexis_table(layouts.TABLE.build(state["table"]))
        case "life table":
            return as_life_table(layouts.LIFE.build(state["life"]))
        case "competing":
            return competing_results(layouts.HAZARD_FIT.build(state["fit"]))
        case "cause":
            fitted = layouts.HAZARD_FIT.build(state["fit"]).causes[state["cause"]]
            return results_of(_model_of_one_hazard(fitted.design), fitted)
        case "bootstrap":
            results = _built(state["results"])
            return BootstrapResults(results, state["replicates"], state["failures"])
        case "states":
            return state_results(layouts.STATE_FIT.build(state["fit"]))
        case "states model":
            return state_model(layouts.STATE_MODEL.build(state["model"]))
        case "states bootstrap":
            results = _built(state["results"])
            return MultiStateBootstrapResults(results, state["replicates"], state["failures"])
        case "pooled":
            return pooled_results(list(map(_built, state["fits"])))
        case "composite":
            return composite_results(layouts.COMPOSITE_FIT.build(state["fit"]))
        case "composite model":
            composite = layouts.COMPOSITE_MODEL.build(state["model"])
            return composite_model(composite, chose_childhood=state["chose_childhood"])
        case "model of":
            return _built(state["results"]).model
        case "model":
            design = layouts.DESIGN.build(state["design"])
            kind = CompetingRisks if state["cause"] is None else _model_of_one_hazard(design)
            return assemble(kind, design, layouts.SAMPLE.build(state["sample"]), state["cause"])
    raise ValueError(f"it holds a {state['kind']!r}")


def _model_of_one_hazard(design: Design) -> Any:
    by_scheme: dict[type, Any] = {ExcessDeaths: ExcessHazard, RelativeDeaths: RelativeMortality}
    return by_scheme.get(type(design.scheme.events), TwoTimeScalePoissonGAM)

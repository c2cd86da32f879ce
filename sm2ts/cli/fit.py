"""``sm2ts fit``."""

import argparse
from typing import Any

import pandas as pd

from sm2ts._messages import counted
from sm2ts.cli import arguments as shared
from sm2ts.cli import clocks, groups, net, records, relative, states, validation
from sm2ts.cli import model as shared_model
from sm2ts.cli.output import Noted, Output
from sm2ts.lexis.defaults import DEFAULT
from sm2ts.models.competing.model import CompetingRisks
from sm2ts.models.curves.base import hazards_of
from sm2ts.models.excess.model import ExcessHazard
from sm2ts.models.relative.model import RelativeMortality
from sm2ts.records.units import IN_A_YEAR
from sm2ts.splines.surfaces import HAZARD_FORMS

_CURVES = ("hazard", "cumulative_incidence", "survival")
_EXAMPLES = """examples:
  sm2ts fit mgus2.csv --time months --time-unit months --status cause --u age \\
      --covariates sex --out results
  sm2ts fit cases.xlsx --origin born --start diagnosed --end left --status state \\
      --censored alive --out results
  sm2ts fit women.csv --state recurrence rtime recur --state death dtime death \\
      --u age --time-unit days --out results
  sm2ts fit export.txt.gz --seer --strata "Chemotherapy recode (yes, no/unk)" --out results"""


def _stretch(text: str) -> Any:
    words = {"auto": "auto", "none": None}
    try:
        return words[text.lower()] if text.lower() in words else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number, auto or none, not {text!r}") from None


def register(commands: Any) -> None:
    about = "Fit competing risks over two time scales; write the curves, pictures and model."
    parser = commands.add_parser(
        "fit", help="fit individual records", description=about, epilog=_EXAMPLES
    )
    parser.set_defaults(run=run)
    group = parser.add_argument_group("columns")
    group.add_argument("--time", metavar="COL", help="the time from the start to exit")
    group.add_argument("--status", metavar="COL", help="the cause of exit")
    group.add_argument(
        "--u", metavar="COL", help="the fixed time at the start, such as age at diagnosis"
    )
    group.add_argument(
        "--censored", metavar="LABEL", nargs="*", help="(default: 0, false or censored)"
    )
    group.add_argument(
        "--entry", metavar="COL", help="the time of late entry; with --start, its date"
    )
    group.add_argument(
        "--after", metavar="COL", help="the last time seen free of events; with --start, its date"
    )
    group.add_argument("--id", metavar="COL", help="the person, for start-stop rows with --entry")
    group.add_argument("--weights", metavar="COL", help="a weight for each record")
    group.add_argument(
        "--weight-type",
        choices=["frequency", "sampling"],
        help="what the weights are (default: frequency, or sampling with --cluster)",
    )
    group.add_argument("--cluster", metavar="COL", help="groups for robust standard errors")
    group.add_argument(
        "--covariates", metavar="TERM", nargs="+", help="columns, or terms such as 'smooth(nodes)'"
    )
    group.add_argument(
        "--strata", metavar="COL", nargs="+", help="groups with surfaces of their own"
    )
    group.add_argument(
        "--shrink",
        action="store_true",
        help="let the strata borrow strength from a common surface, as shrink=True does in "
        "Python. Use it if some are small",
    )
    group.add_argument(
        "--open-u", metavar=("LOW", "HIGH"), type=float, nargs=2, help="u >= LOW means [LOW, HIGH)"
    )
    group.add_argument(
        "--ungroup", choices=["joint", "two-step"], default="joint", help="(default: joint)"
    )
    group = parser.add_argument_group("R's interval2, instead of --time and --after")
    group.add_argument("--left", metavar="COL", help="the last time without the event; empty for 0")
    group.add_argument(
        "--right",
        metavar="COL",
        help="the first time with it; empty if censored. --status is needed only for causes",
    )
    group = parser.add_argument_group("units (if either is given, everything is turned into years)")
    group.add_argument(
        "--time-unit", choices=list(IN_A_YEAR), help="of all times but --u (default: years)"
    )
    group.add_argument("--u-unit", choices=list(IN_A_YEAR), help="of --u (default: years)")
    group = parser.add_argument_group("dates, instead of --u and --time")
    group.add_argument("--origin", metavar="COL", help="the date of birth")
    group.add_argument("--start", metavar="COL", help="the date of diagnosis")
    group.add_argument("--end", metavar="COL", help="the date of exit")
    group.add_argument(
        "--dayfirst", action="store_true", default=None, help="01/02/2015 is in February"
    )
    group.add_argument(
        "--monthfirst", dest="dayfirst", action="store_false", default=None, help="it is in January"
    )
    group = parser.add_argument_group("SEER")
    group.add_argument("--seer", action="store_true", help="FILE is a SEER*Stat case listing")
    group.add_argument(
        "--unknown-cause",
        choices=["drop", "other", "censored"],
        default="drop",
        help="(default: drop)",
    )
    group.add_argument(
        "--cancer", metavar="LABEL", nargs="+", help="this cancer in 'COD to site recode'"
    )
    group = parser.add_argument_group("calendar time")
    group.add_argument(
        "--year", metavar="COL", help="the year of diagnosis (default: --start, or SEER's)"
    )
    group.add_argument(
        "--period",
        metavar=("FIRST", "LAST"),
        type=float,
        nargs=2,
        help="keep follow-up in these years",
    )
    clocks.add_flags(parser)
    states.add_flags(parser)
    net.add_flags(parser)
    relative.add_flags(parser)
    validation.add_flags(parser)
    group = shared.add_smoothing(parser)
    group.add_argument(
        "--bin-width", metavar="WIDTH", type=float, nargs="+", help="for both axes, or for u and s"
    )
    for axis in "us":
        group.add_argument(
            f"--{axis}-edges", metavar="EDGE", type=float, nargs="+", help="instead of a width"
        )
    group.add_argument(
        "--stretch",
        metavar="C",
        type=_stretch,
        default=DEFAULT,
        help="knots equal in log(1 + s / C), or auto or none (default: auto without --bin-width)",
    )
    group.add_argument(
        "--surface", choices=HAZARD_FORMS, default="tensor", help="(default: tensor)"
    )
    group = parser.add_argument_group("results")
    group.add_argument(
        "--at-u", metavar="U", type=float, nargs="+", help="(default: the bins' midpoints)"
    )
    group.add_argument(
        "--at-s", metavar="S", type=float, nargs="+", help="(default: the round bins' upper edges)"
    )
    group.add_argument("--given", metavar="S", type=float, help="start the curves at this time")
    groups.add_flags(group)
    group.add_argument(
        "--keep-records", action="store_true", help="save the records with the model"
    )
    shared.add_files(parser).add_argument(
        "--text", metavar="COL", nargs="+", help="columns to keep as written, such as codes"
    )


def run(arguments: argparse.Namespace, noted: Noted) -> str:
    net.check_flags(arguments)
    relative.check_flags(arguments)
    groups.check_flags(arguments)
    states.check_flags(arguments)
    validation.check_flags(arguments)
    if arguments.state:
        return states.run(arguments, noted)
    records.check_flags(arguments)
    clocks.check_flags(arguments)
    validates = arguments.validate is not None
    output = Output(arguments, steps=5 + validates)
    output.step(f"Reading {arguments.file}")
    data, columns = records.read(arguments)
    right = clocks.right_side(arguments, data, arguments.year or columns.get("year"))
    data = clocks.with_onsets_in_years(arguments, data, right)
    paths = clocks.read_paths(arguments, data, columns, right) if arguments.paths else None
    has_groups = bool(groups.columns_of(arguments, data))
    is_net = bool(arguments.life_table) and not arguments.relative
    output.step(f"Fitting {counted(len(data), 'record')}")
    keywords = _keywords(arguments, data, columns)
    model = _model(arguments, data, right, **keywords)
    results = shared_model.fitted(model, arguments)
    scores = validation.write(output, model, arguments) if validates else ""

    output.step("Computing the curves")
    points = shared_model.points(model.table, arguments)
    given = arguments.given
    reference = {name: [value] for name, value in results.reference.items()}
    for name in _CURVES + ("net_survival",) * is_net + ("smr",) * arguments.relative:
        output.table(f"{name}.csv", getattr(results, name)(**points, covariates=reference))
    output.step("Drawing")
    ages = arguments.at_u or (shared_model.typical_ages(model.table) if columns["u"] else None)
    output.picture("hazard.png", results.plot_hazard())
    output.picture(
        "cumulative_incidence.png", results.plot_cumulative_incidence(u=ages, given=given)
    )
    output.picture("survival.png", results.plot_survival(u=ages, given=given))
    survival = "net_survival" if is_net else "survival"
    shared_model.draw_strata(output, results, arguments, survival, points["s"])
    if paths is not None:
        clocks.write_paths(output, results, paths, points)
    if arguments.relative:
        relative.write(output, results, data, arguments, keywords)
    if is_net:
        net.write(output, results, data, points, arguments.standard)
    if has_groups and is_net:
        groups.write_net(output, results, data, arguments, keywords)
    elif has_groups:
        curves = ["survival", "cumulative_incidence"]
        groups.write(output, results, data, arguments, curves, points["s"])
    output.picture("check_fit.png", results.plot_check_fit())
    for number, term in enumerate(dict.fromkeys(_smoothed_terms(results)), 1):
        output.table(f"effect_{number}.csv", results.effect(term).assign(term=term))
        output.picture(f"effect_{number}.png", results.plot_effect(term))
    return shared_model.finish(output, results, arguments, noted, scores)


def _keywords(
    arguments: argparse.Namespace, data: pd.DataFrame, columns: records.Columns
) -> dict[str, Any]:
    """The keywords of `from_formula`, and "time" for the formula's left side."""
    keywords = columns | shared_model.keywords(arguments, data)
    keywords["year"] = arguments.year or columns.get("year")
    if arguments.calendar and not (arguments.life_table or arguments.period):
        keywords["year"] = None  # only the formula reads it
    keywords |= {name: getattr(arguments, name) for name in ("censored", "open_u", "period")}
    if arguments.life_table:
        keywords["life_table"] = net.life_table_for(arguments, keywords["year"])
    else:
        keywords["ungroup"] = arguments.ungroup
    return keywords


def _model(
    arguments: argparse.Namespace, data: pd.DataFrame, right: str, time: str, **keywords: Any
) -> Any:
    kind: Any = ExcessHazard if arguments.life_table else CompetingRisks
    if arguments.relative:
        kind = RelativeMortality
    formula = f"{shared_model.term(time, data)} ~ {right}"
    return kind.from_formula(formula, data, **keywords)


def _smoothed_terms(results: Any) -> list[str]:
    """The terms with curves. A frailty's groups may be people, and are not written out."""
    terms = (term for fitted in hazards_of(results).causes for term in fitted.cause.effects)
    return [term.label for term in terms if term.smoothed and not term.is_frailty]

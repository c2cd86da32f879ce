"""``sm2ts demo``."""

import argparse
from pathlib import Path
from typing import Any

from sm2ts.cli import output
from sm2ts.cli.output import Noted
from sm2ts.datasets import load_mgus2
from sm2ts.io.atomic import replacing
from sm2ts.models.competing.model import CompetingRisks


def register(commands: Any) -> None:
    about = "Fit the mgus2 data: progression and death, by age and years since diagnosis."
    parser = commands.add_parser(
        "demo", help="fit the example data and draw a picture", description=about
    )
    parser.add_argument(
        "--out",
        metavar="FILE",
        type=Path,
        default=Path("sm2ts-demo.png"),
        help="the PNG picture (default: %(default)s)",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace, noted: Noted) -> str:
    import matplotlib.pyplot as plt

    results = CompetingRisks.from_formula("years ~ 1", load_mgus2(), status="cause", u="age").fit()
    ages = [60, 70, 80]
    incidence = results.cumulative_incidence(u=ages, s=[5, 10])
    table = incidence[["cause", "u", "s", "estimate", "se", "lower", "upper"]].rename(
        columns={"u": "age", "s": "years"}
    )
    table = table.astype({"age": int, "years": int}).to_string(index=False, float_format="%.3f")

    figure, axes = plt.subplots(2, 2, figsize=(8.8, 6.6), layout="constrained", sharey="row")
    results.plot_hazard(ax=axes[0])
    results.plot_cumulative_incidence(u=ages, ax=axes[1])
    target = arguments.out / "sm2ts-demo.png" if arguments.out.is_dir() else arguments.out
    with replacing(target) as file:
        file.write(output.png(figure))
    return f"{results.summary()}\n\nCumulative incidence\n{table}\n\nWrote {target}"

"""The ``sm2ts`` command: arguments to calls."""

import re
import sys
import warnings
from collections.abc import Sequence

from sm2ts._text import printable
from sm2ts._version import __version__
from sm2ts.cli import demo, fit, ungroup
from sm2ts.cli.arguments import Parser

_KEYWORDS = (
    "censored|encoding|decimal|delimiter|sheet|open_u|unknown_cause|penalty_order|surface|"
    "ungroup|strata|entry|scale|stretch|given"
)
_PHRASES = {
    "dayfirst=True or dayfirst=False": "--dayfirst or --monthfirst",
    "dayfirst=": "--dayfirst",
    "censored=[]": "--censored with no value",
    "Use sm2ts.add_time_scales": "Use --origin, --start and --end",
    "Convert both to one unit.": "Name them with --time-unit and --u-unit.",
    "bin_width": "--bin-width",
    "n_splines": "--n-splines",
}


def in_flags(message: object) -> str:
    """A message of the library on one line, with its keywords as the command's flags."""
    text = printable(" ".join(str(message).split()))
    for phrase, flag in _PHRASES.items():
        text = text.replace(phrase, flag)
    text = re.sub(r"open_u=\((\S+), (\S+)\)", r"--open-u \1 \2", text)
    return re.sub(
        rf"\b({_KEYWORDS})=(?=([\w'\"]?))",
        lambda match: "--" + match[1].replace("_", "-") + " " * bool(match[2]),
        text,
    )


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = Parser(prog="sm2ts", description="Hazards and competing risks over two time scales.")
    parser.add_argument("--version", action="version", version=f"sm2ts {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in (demo, fit, ungroup):
        command.register(commands)
    arguments = parser.parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a label's letters
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)

            def noted() -> list[str]:
                return list(dict.fromkeys(f"warning: {in_flags(w.message)}" for w in caught))

            report = arguments.run(arguments, noted)
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        print(f"sm2ts: error: {in_flags(error) or type(error).__name__}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("sm2ts: interrupted", file=sys.stderr)
        return 130
    print(report)
    for line in noted():
        print(f"sm2ts: {line}", file=sys.stderr)
    return 0

"""The ``sm2ts`` command: arguments to calls."""

import gc
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from sm2ts._version import __version__
from sm2ts.cli.messages import in_flags

_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        return _run(argv)
    except KeyboardInterrupt:
        print("sm2ts: interrupted", file=sys.stderr)
        return 130


def command() -> NoReturn:
    """Run the command as a process of its own.

    The imports make very many objects that last as long as it does. The garbage collector is kept
    from searching those again and again, and once more at the exit.
    """
    # A request to end is handled as Ctrl-C is, so that a half-written folder is put back.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = main()
    gc.freeze()
    sys.exit(status)


def _run(argv: Sequence[str] | None) -> int:
    # These imports are slow, so they come where an interrupt is handled.
    from sm2ts.cli import demo, fit, ungroup
    from sm2ts.cli.arguments import Parser

    parser = Parser(prog="sm2ts", description="Hazards and competing risks over two time scales.")
    parser.add_argument("--version", action="version", version=f"sm2ts {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (demo, fit, ungroup):
        module.register(commands)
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
    print(report)
    for line in noted():
        print(f"sm2ts: {line}", file=sys.stderr)
    return 0

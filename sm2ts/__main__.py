"""``python -m sm2ts``."""

from sm2ts.cli import command

command()

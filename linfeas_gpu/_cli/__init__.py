"""The `linfeas` command."""

from linfeas_gpu._cli.commands import main, run

__all__ = ["main", "run"]

"""The `mcesr-bt` command: arguments and printing only.

Each command imports the heavy libraries inside its function, so `--help` answers at once.
"""

from __future__ import annotations

import importlib
import logging
from typing import Any

import click

from mcesr_bt.errors import McesrError, log
from mcesr_bt.version import __version__

__all__ = ["main"]

COMMANDS = ("backtest", "weights", "prices", "replicate", "sweep", "study", "live", "account")


class UserError(click.ClickException):
    """Something the user can put right."""

    exit_code = 2


class StandardError(logging.Handler):
    """Notes and warnings go to standard error, which leaves standard output to the results."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        message = prefix + record.getMessage()
        if message not in self._said:  # five strategies find the same bad tick
            self._said.add(message)
            click.echo(message, err=True)


class Commands(click.Group):
    """Each command is the function of its name in the module of its name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return getattr(importlib.import_module(f"{__name__}.{cmd_name}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        handler, level = StandardError(), log.level
        log.setLevel(logging.INFO)
        log.addHandler(handler)
        try:
            return super().invoke(ctx)
        except McesrError as error:
            raise UserError(str(error)) from None
        except OSError as error:
            if error.filename is None:
                raise
            raise UserError(f"{error.filename}: {error.strerror}. Check the path.") from None
        finally:
            log.removeHandler(handler)
            log.setLevel(level)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="mcesr-bt")
def main() -> None:
    """Minimum variance, tangent, maximum Sharpe and MCESR portfolios in backtrader."""

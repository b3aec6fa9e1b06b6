"""The command `pymc-epl`.

A sub-command is a module with `add_arguments(parser)` and `run(arguments)`, listed in `_COMMANDS`.
Its docstring is its help. Results go to standard output and all else to standard error.
"""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any, NoReturn

from pymc_epl.analysis.tables.wording import printable
from pymc_epl.cli import fit, read, study, summary
from pymc_epl.cli.options import in_command_terms

_COMMANDS = {"read": read, "fit": fit, "summary": summary, "study": study}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"pymc-epl: error: {printable(message)}. See {self.prog} --help.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="pymc-epl", description="Extended Plackett-Luce models of rankings.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('pymc-epl')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _tell(kind: str, message: object) -> None:
    print(f"pymc-epl: {kind}: {printable(in_command_terms(str(message)))}", file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _tell("warning", message)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
            arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again on its last flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, ImportError, MemoryError, NotImplementedError) as error:
        _tell("error", str(error) or type(error).__name__)
        return 1
    except KeyboardInterrupt:
        _tell("error", "Interrupted.")
        return 130
    return 0

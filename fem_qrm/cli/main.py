"""Parse the command line, and turn every failure into one message."""

import argparse
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from ..base.errors import InputError, Note, ReliabilityWarning
from ..base.version import VERSION


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fem-qrm", description="Recover the initial state inside a body from later measurements."
    )
    parser.add_argument("--version", action="version", version=f"fem-qrm {VERSION}")
    parser.add_argument("--traceback", action="store_true", help="show where an error arose, for a bug report")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")

    demo = command("demo", "recover two hot spots in a flower-shaped body, and draw them")
    demo.add_argument("--output", default="fem-qrm-demo.png", help="the figure to write (default: %(default)s)")
    demo.add_argument("--model", choices=("qrm", "corrected"), default="qrm")

    init = command("init", "write a working example: a problem file, a mesh and a log")
    init.add_argument("folder", nargs="?", default=".", help="where to write it (default: here)")

    check = command("check", "summarise and draw a problem, even before there is a log, and estimate its cost")
    check.add_argument("problem", help="a problem file in TOML")
    check.add_argument("--output", help="the figure to write (default: NAME-sensors.png beside the problem file)")

    solve = command("solve", "solve a problem file and write its outputs")
    solve.add_argument("problem", help="a problem file in TOML")
    solve.add_argument("--strict", action="store_true", help="exit with status 3 if the answer fails its test")

    paper = command("paper", "repeat the tests of Li and Nguyen with their finite differences")
    paper.add_argument("--test", type=int, choices=(1, 2, 3, 4), action="append", help="may be repeated (default: all)")
    paper.add_argument(
        "--noise",
        type=float,
        action="append",
        metavar="LEVEL",
        help="0.25 is 25%%; may be repeated (default: the paper's)",
    )
    paper.add_argument("--json", action="store_true", help="print only a list of rows")
    paper.add_argument("--grid", type=int, default=81, help="nodes along a side (default: %(default)s)")
    paper.add_argument("--modes", type=int, default=30, help="N (default: %(default)s)")
    paper.add_argument("--steps", type=int, default=250, help="time steps (default: %(default)s)")
    paper.add_argument("--epsilon", type=float, default=1e-7, help="(default: %(default)s)")
    paper.add_argument(
        "--derivative", choices=("central", "backward", "exact"), default="central", help="of the sampled basis"
    )
    paper.add_argument("--seed", type=int, default=0, help="of the noise (default: %(default)s)")
    paper.add_argument("--output", help="the figure to write (default: fem-qrm-paper.png, or none with --json)")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command.

    Returns 0, or 2 for bad input, 3 for a failed answer, 130 if interrupted, and 1 for anything else.
    """
    options = _parser().parse_args(arguments)
    if threading.current_thread() is threading.main_thread():
        # Being terminated then cleans up as Ctrl-C does.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", ReliabilityWarning)
            warnings.simplefilter("default", Note)
            # What was read is part of the printout.
            warnings.filterwarnings("ignore", r"Read [\d,]+ times from", Note)
            warnings.showwarning = _show_warning
            status = import_module(f"{__package__}.{options.command}").run(options)
    except KeyboardInterrupt:
        print("fem-qrm: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as problem:
        if options.traceback:
            raise
        expected = isinstance(problem, InputError)
        detail = problem if expected else f"{type(problem).__name__}: {problem} (fem-qrm --traceback shows where)"
        print(f"fem-qrm: error: {detail}", file=sys.stderr)
        return 2 if expected else 1
    return status or 0


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    print(f"fem-qrm: {'note' if category is Note else 'warning'}: {message}", file=sys.stderr)

"""Entry point of `marg-fusion`.

A command is a module here with `add_arguments(parser)` and `run(arguments)`; its docstring is its
help. Only the chosen one is imported.
"""

import argparse
import importlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from marg_fusion import __version__
from marg_fusion.cli.common.help import add_help_arguments
from marg_fusion.errors import MargFusionError

COMMANDS = {
    "demo": "run a simulated sensor through the real node",
    "replay": "publish a recording on the node's topics",
    "fuse": "compute orientation for a recording",
    "evaluate": "compare filters on a recording",
    "doctor": "find what is wrong with a sensor, and the parameters that fix it",
    "calibrate": "fit magnetometer, gyro and accelerometer calibrations",
    "allan": "measure a still sensor's noise",
    "tune": "find a filter's best parameters",
    "emulate": "play a serial board on a pseudo-terminal",
    "body": "track a skeleton in a recording",
    "walk": "recover a foot's path",
}


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="marg-fusion", description="Tools for gyroscope, accelerometer and magnetometer data."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, add_help=False, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if words and words[0] == name:
            module = importlib.import_module(f"marg_fusion.cli.{name}")
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            module.add_arguments(command)
            add_help_arguments(command)
    return parser


def _show_warning(message: object, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _exit_on_signal(number: int, _frame: object) -> None:
    raise SystemExit(128 + number)  # Unwinds, so that scratch files and child processes go too.


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # The locale may lack ° or √.
        sys.stdout.reconfigure(errors="backslashreplace")
    previous_handler = signal.signal(signal.SIGTERM, _exit_on_signal)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments = _parser(words).parse_args(words)
            return int(arguments.run(arguments) or 0)
    except BrokenPipeError:  # As under `| head`; keep the interpreter's last flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (MargFusionError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
    except ModuleNotFoundError as error:
        package = str(error.name).partition(".")[0]
        print(
            f"error: this command needs the Python package '{package}'; install it", file=sys.stderr
        )
    except KeyboardInterrupt:
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
    return 1


if __name__ == "__main__":
    sys.exit(main())

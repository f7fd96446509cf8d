"""The parser of the command line. A subcommand's module is imported only once it is chosen."""

import argparse
import dataclasses
import importlib
import signal
import sys
import textwrap
from typing import NoReturn

from arm_control import __version__
from arm_control.console import run_program
from arm_control.errors import ArmControlError
from arm_control.settings.vocabulary import COMMON, Settings, describe

# Each subcommand's module, summary and options, by its name.
_COMMANDS = {
    "reach": ("online", "run a simulated arm, or driver:=, as ROS 2 nodes", ()),
    "job": ("job", "run a script against a simulated arm or driver:=, with its page", ()),
    "target": ("online", "send a target to a running arm, and wait for it", ("--timeout",)),
    "jog": ("jog", "move a running arm from the keyboard", ()),
    "stop": ("online", "brake a running arm, hold it, and drop its task", ()),
    "recover": ("online", "let a running arm take targets again after a collision", ()),
    "probe": ("probe", "read a real arm, and say what would go wrong", ("--json",)),
    "simulate": ("offline", "run one reach without ROS", ("--json", "--csv", "--plot", "--gif")),
    "compare": ("offline", "run several controllers on the same reaches", ("--json", "--plot")),
    "inspect": ("offline", "show what was understood of a URDF", ("--json",)),
    "report": ("logs", "give the figures of a bag or a CSV", ("--json", "--plot", "--gif")),
    "replay": ("logs", "play a bag or a CSV in a browser", ()),
    "calibrate": (
        "calibrate",
        "measure an arm's drives and masses",
        ("--out", "--from", "--live", "--plot"),
    ),
}
# The usage of each subcommand that takes something other than just the settings.
_WORDS = {
    "job": "FILE.py [name:=value ...]",
    "probe": "[driver:=KIND:ADDRESS | preset:=NAME] [name:=value ...]",
    "target": "X Y Z [namespace:=NAME]",
    **dict.fromkeys(("report", "replay"), "LOG [robot:=URDF] [name:=value ...]"),
    **dict.fromkeys(("jog", "stop", "recover"), "[namespace:=NAME]"),
}
_OPTIONS: dict[str, dict[str, str]] = {
    "--json": {"action": "store_true", "help": "print JSON, and nothing else, on stdout"},
    "--csv": {"metavar": "FILE", "help": "write every control step"},
    "--plot": {"metavar": "FILE", "help": "write a figure: .png, .svg or .pdf"},
    "--gif": {"metavar": "FILE", "help": "write an animation"},
    "--out": {"metavar": "FILE", "help": "write the calibration here"},
    "--from": {"metavar": "LOG", "help": "fit this log, and move no arm"},
    "--live": {"action": "store_true", "help": "move the arm that is running, after asking"},
    "--timeout": {"metavar": "SECONDS", "default": "30", "help": "give up after this long (30)"},
}


class _Parser(argparse.ArgumentParser):
    """An argument parser that raises `ArmControlError` where argparse would exit."""

    def error(self, message: str) -> NoReturn:
        raise ArmControlError(f"{message}; see {self.prog} --help")


def main() -> int:
    """Run the ``arm_control`` command, and return its exit code."""
    for number in (signal.SIGINT, signal.SIGTERM):  # A background job starts with SIGINT ignored.
        signal.signal(number, signal.default_int_handler)
    return run_program(_dispatch)


def _dispatch() -> int:
    parser = _parser()
    options, words = parser.parse_known_args()
    if not options.command:
        parser.print_help()
        return 0
    for word in words:
        if word.startswith("--"):
            parser.error(f"{options.command} has no option {word}")
    module = importlib.import_module(f"arm_control.cli.{_COMMANDS[options.command][0]}")
    return int(getattr(module, options.command)(words, options))


def _parser() -> _Parser:
    parser = _Parser(prog="arm_control", description="Control of robot arms.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, (_, summary, options) in _COMMANDS.items():
        words = _WORDS.get(name, "[name:=value ...]")
        command = commands.add_parser(
            name,
            prog=f"arm_control {name}",
            help=summary,
            usage=f"%(prog)s {words} [options]",
            description=summary[0].upper() + summary[1:] + ".",
            epilog=None if name in _WORDS else _settings_help(),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        for option in options:
            command.add_argument(option, **_OPTIONS[option])  # type: ignore[arg-type]
    return parser


def _settings_help() -> str:
    """Return the help that lists every setting, in characters that stdout can encode."""
    fields = {field.name: field for field in dataclasses.fields(Settings)}
    lines = []
    others = [name for name in fields if name not in COMMON]
    for heading, names in (("the settings that most people need", COMMON), ("the others", others)):
        lines.append(f"\n{heading}, with their defaults:")
        for name in names:
            default, meaning = describe(fields[name])
            lines.append(f"  {name}:={default}")
            lines.append(textwrap.indent(textwrap.fill(meaning, 72), " " * 6))
    text = "\n".join(lines).strip().replace("%", "%%")
    encoding = sys.stdout.encoding or "ascii"
    return text.encode(encoding, "replace").decode(encoding)

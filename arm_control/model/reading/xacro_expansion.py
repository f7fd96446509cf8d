"""Expanding xacro files.

xacro runs in a process of its own: it keeps global state, a macro can loop for ever, and two of
its functions are replaced so that includes are decoded and packages found as for plain URDF.
"""

import json
import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.dom import minidom

from arm_control.errors import ArmControlError, blaming
from arm_control.files import read_text
from arm_control.model.reading.packages import package_folders
from arm_control.model.reading.xml_tree import parse_xml, without_declaration

TIME_LIMIT = 10.0


def expand_xacro(path: Path, arguments: Mapping[str, object]) -> str:
    """Return the URDF that a xacro file describes."""
    mappings = {name: str(value) for name, value in arguments.items()}
    try:
        result = subprocess.run(
            [sys.executable, "-m", __name__, str(path), json.dumps(mappings)],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "PYTHONUTF8": "1"},
            capture_output=True,
            encoding="utf-8",
            timeout=TIME_LIMIT,
        )
    except subprocess.TimeoutExpired:
        raise ArmControlError(f"xacro did not finish within {TIME_LIMIT:g} s") from None
    if result.returncode:
        last_line = result.stderr.strip().rpartition("\n")[2]
        raise ArmControlError(f"xacro: {last_line or 'the process was killed'}")
    return result.stdout


def _expand_here(path: Path, mappings: dict[str, str]) -> str:
    import xacro
    from xacro import substitution_args

    def parse(_: Any, filename: str) -> minidom.Document:
        if not os.path.exists(filename):  # In this form, xacro passes over an optional include.
            xacro.filestack.pop()
            raise xacro.XacroException(
                f"cannot read {filename}", exc=FileNotFoundError("no such file")
            )
        text = read_text(Path(filename))
        with blaming(filename):
            parse_xml(text)
        return minidom.parseString(without_declaration(text))

    def find(name: str) -> str:
        for folder in package_folders(name, path.parent):
            return str(folder)
        raise ArmControlError(f"package {name!r} not found; source it or set ROS_PACKAGE_PATH")

    xacro.parse, substitution_args._eval_find = parse, find
    return str(xacro.process_file(str(path), mappings=mappings).documentElement.toprettyxml())


if __name__ == "__main__":
    try:
        sys.stdout.write(_expand_here(Path(sys.argv[1]), json.loads(sys.argv[2])))
    except Exception as failure:  # An expression in the file can raise anything.
        sys.exit(" ".join(str(failure).split()) or repr(failure))

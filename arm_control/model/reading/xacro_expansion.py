"""This module expands xacro files.

xacro runs in a process of its own: it keeps global state, a macro can loop for ever, and two of its
functions are replaced, so that elements keep their place and packages are found without ROS.
"""

import json
import os
import re
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.dom import minidom

from arm_control.errors import ArmControlError, blaming
from arm_control.model.reading.packages import package_folders
from arm_control.model.reading.xml_tree import Element, parse_xml, read_bytes

# xacro is ended after this time, in s.
TIME_LIMIT = 10.0
# This attribute carries an element's file and line through the macros.
_PLACE = "arm_control_place"
# This pattern matches $(arg name) and arg('name').
_ARGUMENT = re.compile(r"""\barg(?:\s+|\(\s*['"])([^\s'")]+)""")


def expand_xacro(path: Path, arguments: Mapping[str, object]) -> tuple[Element, frozenset[str]]:
    """Return the XML that a xacro file describes, and the names of the arguments that it takes.

    Each element's place is in the file where it was written, and not in the expanded text.

    Raises:
        ArmControlError: xacro fails, or does not finish within `TIME_LIMIT`.
    """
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
    text, places, taken = json.loads(result.stdout.rpartition("\n")[2])  # A file may print too.
    root = parse_xml(text)
    element: Any
    for element in root.iter():
        index = element.attrib.pop(_PLACE, None)
        element.place = "a line that xacro made" if index is None else places[int(index)]
    return root, frozenset(taken)


def _expand_here(path: Path, mappings: dict[str, str]) -> tuple[str, list[str], list[str]]:
    """Run xacro in this process. Return the XML, the elements' places and the arguments' names."""
    import xacro
    from xacro import substitution_args

    places: list[str] = []
    taken: list[str] = []

    def parse(_: Any, filename: str) -> minidom.Document:
        if not os.path.exists(filename):  # In this form, xacro passes over an optional include.
            xacro.filestack.pop()
            raise xacro.XacroException(
                f"cannot read {filename}", exc=FileNotFoundError("no such file")
            )
        with blaming(filename):
            data = read_bytes(Path(filename))
            elements: Any = parse_xml(data).iter()
        document = minidom.parseString(data.lstrip())
        of_file = "" if filename == str(path) else f" of {os.path.basename(filename)}"
        for node, element in zip(document.getElementsByTagName("*"), elements, strict=True):
            taken.extend(_ARGUMENT.findall(" ".join([*element.attrib.values(), *_texts(element)])))
            if element.tag == "xacro:arg":
                taken.append(element.get("name", ""))
            if not element.tag.startswith("xacro:"):
                node.setAttribute(_PLACE, str(len(places)))
                places.append(element.place + of_file)
        return document

    def find(name: str) -> str:
        for folder in package_folders(name, path.parent):
            return str(folder)
        raise ArmControlError(f"package {name!r} not found; source it or set ROS_PACKAGE_PATH")

    xacro.parse = parse
    substitution_args._eval_find = find
    root = xacro.process_file(str(path), mappings=mappings).documentElement
    return root.toxml(), places, taken


def _texts(element: Element) -> tuple[str, str]:
    return element.text or "", element.tail or ""


def _explained(failure: BaseException) -> str:
    """Word a failure in one line. xacro wraps our own errors, and gives no cure for its own."""
    cause: Any = failure
    while cause and not isinstance(cause, ArmControlError):
        cause = getattr(cause, "exc", None)
    message = " ".join(str(cause or failure).split()) or repr(failure)
    if lacking := re.search(r"Undefined substitution argument:? '?(\w+)", message):
        return f'the argument {lacking[1]!r} has no value; give xacro_args:="{lacking[1]}:=..."'
    return message


if __name__ == "__main__":
    try:
        sys.stdout.write(
            "\n" + json.dumps(_expand_here(Path(sys.argv[1]), json.loads(sys.argv[2])))
        )
    except Exception as failure:  # An expression in the file can raise anything.
        sys.exit(_explained(failure))

"""This module parses XML into elements that know their line, with size limits and no entities.

Expat decodes the bytes. It is called directly since ElementTree keeps no line numbers, and refuses
the undeclared prefixes that Gazebo tags often have.
"""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

from arm_control.errors import ArmControlError
from arm_control.files import MAX_BYTES

MAX_ELEMENTS = 200_000
MAX_DEPTH = 100
_SAVE_AGAIN = "save the file as UTF-8, or name its encoding in the XML declaration"
_CURES = {
    expat.errors.XML_ERROR_INVALID_TOKEN: f"; if it looks right, retype its spaces, {_SAVE_AGAIN}",
    expat.errors.XML_ERROR_INCORRECT_ENCODING: f"; {_SAVE_AGAIN}",
    expat.errors.XML_ERROR_UNKNOWN_ENCODING: "; save the file as UTF-8, and declare that",
    expat.errors.XML_ERROR_MISPLACED_XML_PI: "; move <?xml ...?> to the top, or remove it",
}


class Element(ElementTree.Element):
    """This XML element knows the ``place`` where it starts, such as ``line 12``."""

    place = ""


def read_bytes(path: Path) -> bytes:
    """Return a file's bytes, but no more than `parse_xml` needs to refuse one that is too large."""
    try:
        with path.open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ArmControlError(f"cannot read the file: {error.strerror}") from None


def parse_xml(source: bytes | str) -> Element:
    """Return the root of a document, with namespaces left unresolved.

    Raises:
        ArmControlError: The document is malformed, too large or too deep, or it declares an entity.
    """
    if len(source) > MAX_BYTES:
        raise ArmControlError(f"it is larger than the limit of {MAX_BYTES // 2**20} MiB")
    document = source.lstrip()  # XML allows nothing before its declaration, but ROS does.
    skipped = len((source[: len(source) - len(document) + 1]).splitlines()) - 1
    builder = ElementTree.TreeBuilder(element_factory=Element)
    parser = expat.ParserCreate()
    count = depth = 0

    def here() -> str:
        return f"line {parser.CurrentLineNumber + max(skipped, 0)}"

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count, depth
        count = count + 1
        depth = depth + 1
        if count > MAX_ELEMENTS or depth > MAX_DEPTH:
            raise ArmControlError(
                f"{here()}: past the limit of {MAX_ELEMENTS:,} XML elements, "
                f"nested {MAX_DEPTH} deep"
            )
        element = builder.start(tag, {name: value.strip() for name, value in attributes.items()})
        assert isinstance(element, Element)
        element.place = here()

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse_entity(name: str, *_: object) -> None:
        raise ArmControlError(
            f"{here()}: XML entities are not expanded; write out {name!r} or use xacro"
        )

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(document, True)
    except ArmControlError:
        raise
    except (expat.ExpatError, ValueError, LookupError):  # The last two are for an encoding.
        problem = expat.ErrorString(parser.ErrorCode)
        raise ArmControlError(
            f"{here()}: malformed XML at column {parser.ErrorColumnNumber + 1}, "
            f"{problem}{_CURES.get(problem, '')}"
        ) from None
    root = builder.close()
    assert isinstance(root, Element)
    return root


def lower_case(root: Element) -> None:
    """Put every tag, and the name of every attribute, in lower case."""
    element: Any
    for element in root.iter():
        attributes = {name.lower(): value for name, value in element.attrib.items()}
        if len(attributes) < len(element.attrib):
            raise ArmControlError(f"{element.place}: an attribute is given twice, in two cases")
        element.tag = element.tag.lower()
        element.attrib = attributes

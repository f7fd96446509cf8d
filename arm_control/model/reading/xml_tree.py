"""XML text to elements that know their line, within limits and with no entity expansion."""

import re
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

from arm_control.errors import ArmControlError
from arm_control.files import ODD_SPACE

MAX_ELEMENTS = 200_000
MAX_DEPTH = 100
_DECLARATION = re.compile(r"<\?xml\s[^>]*\?>", re.IGNORECASE)
_PASTED_SPACE = re.compile(rf"""(="[^"<]*"|='[^'<]*')|{ODD_SPACE}""")  # outside of values


class Element(ElementTree.Element):
    """An element and the line it starts on."""

    line = 0


def without_declaration(text: str) -> str:
    """Drop the XML declaration, which may be misplaced or name the old encoding, keeping lines.

    Odd spaces between attributes become plain ones.
    """
    text = _PASTED_SPACE.sub(lambda match: match[1] or " ", text) if not text.isascii() else text
    return _DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), text, count=1)


def parse_xml(text: str) -> Element:
    """Parse without resolving namespaces: Gazebo tags often use prefixes they never declare."""
    builder = ElementTree.TreeBuilder(element_factory=Element)
    parser = expat.ParserCreate()
    count = depth = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count, depth
        count, depth = count + 1, depth + 1
        if count > MAX_ELEMENTS or depth > MAX_DEPTH:
            raise ArmControlError(
                f"line {parser.CurrentLineNumber}: past the limit of {MAX_ELEMENTS:,} XML "
                f"elements, nested {MAX_DEPTH} deep"
            )
        element = builder.start(tag, {name: value.strip() for name, value in attributes.items()})
        assert isinstance(element, Element)
        element.line = parser.CurrentLineNumber

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse_entity(name: str, *_: object) -> None:
        raise ArmControlError(
            f"line {parser.CurrentLineNumber}: XML entities are not expanded; "
            f"write out {name!r} or use xacro"
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(without_declaration(text), True)
    except expat.ExpatError as error:
        problem = expat.ErrorString(error.code)
        raise ArmControlError(f"line {error.lineno}: malformed XML, {problem}") from None
    root = builder.close()
    assert isinstance(root, Element)
    return root


def lower_case(root: Element) -> None:
    """Put every tag, and the name of every attribute, in lower case."""
    element: Any
    for element in root.iter():
        attributes = {name.lower(): value for name, value in element.attrib.items()}
        if len(attributes) < len(element.attrib):
            raise ArmControlError(f"line {element.line}: an attribute is given twice, in two cases")
        element.tag, element.attrib = element.tag.lower(), attributes

"""What the writer and the reader of a Digital Calibration Certificate share, and parsing one safely."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from acquire.errors import InputError
from acquire.metrology.units import PREFIX_NAMES

NAMESPACES = {"dcc": "https://ptb.de/dcc", "si": "https://ptb.de/si"}
UNITS = {"V": r"\volt", "A": r"\ampere", "Ω": r"\ohm", "Hz": r"\hertz", "°C": r"\degreecelsius", "%": r"\percent"}
UNITS |= {"W": r"\watt", "S": r"\siemens", "F": r"\farad", "H": r"\henry", "C": r"\coulomb", "J": r"\joule"}
UNITS |= {"N": r"\newton", "Pa": r"\pascal", "T": r"\tesla", "Wb": r"\weber", "m": r"\metre", "s": r"\second"}
UNITS |= {"K": r"\kelvin", "rad": r"\radian", "kg": r"\kilogram"}
MAX_BYTES = 64_000_000
_MAX_ELEMENTS = 500_000
_MAX_DEPTH = 40


def dsi_unit(symbol: str) -> str:
    """A unit that is not of the SI follows a bar, as D-SI has it."""
    if not symbol or symbol == "count":
        return r"\one"
    if symbol not in UNITS and symbol[0] in PREFIX_NAMES and symbol[1:] in UNITS:
        return f"\\{PREFIX_NAMES[symbol[0]]}{UNITS[symbol[1:]]}"
    return UNITS.get(symbol) or "|" + re.sub(r"\s", "_", symbol)


def ref_types(element: Element) -> list[str]:
    return element.get("refType", "").split()


def find_all(parent: Element, tag: str, ref: str) -> list[Element]:
    """The DCC elements with this tag, at any depth, that have `ref` among their refTypes."""
    return [element for element in parent.iterfind(f".//dcc:{tag}", NAMESPACES) if ref in ref_types(element)]


def is_xml(path: Path) -> bool:
    """By its name, or else by its declaration."""
    if path.suffix.lower() == ".xml":
        return True
    with path.open("rb") as file:
        return re.match(rb"(\xef\xbb\xbf)?\s*<(\?xml|dcc:)", file.read(64)) is not None


def parse(path: Path) -> Element:
    """The root of a DCC. A DOCTYPE is refused, so there can be no entity and no reference to another file."""
    builder, parser = TreeBuilder(), expat.ParserCreate(namespace_separator="}")
    count = depth = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal count, depth
        count, depth = count + 1, depth + 1
        if count > _MAX_ELEMENTS or depth > _MAX_DEPTH:
            raise InputError(f"{path} has more than {_MAX_ELEMENTS} elements, or nests them over {_MAX_DEPTH} deep")
        builder.start("{" + name if "}" in name else name, attributes)

    def end(name: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end("{" + name if "}" in name else name)

    def refuse(*_: object) -> None:
        raise InputError(f"{path} has a DOCTYPE, which no Digital Calibration Certificate has, so it is not read")

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, builder.data
    parser.StartDoctypeDeclHandler = refuse
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is larger than {MAX_BYTES // 10**6} MB")
        parser.Parse(path.read_bytes(), True)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"{path} is not well-formed XML: {error}") from None
    if (root := builder.close()).tag != f"{{{NAMESPACES['dcc']}}}digitalCalibrationCertificate":
        raise InputError(f"{path} is not a Digital Calibration Certificate")
    return root

"""A certificate's blocks as a PDF, set by typst."""

import base64
import json
import logging
from pathlib import Path
from typing import Any

import matplotlib
import typst
from matplotlib.ft2font import FT2Font

_TEMPLATE = Path(__file__).parent / "templates" / "certificate.typ"
_FONTS = Path(matplotlib.get_data_path(), "fonts", "ttf")
_log = logging.getLogger("acquire")


def _with_svg(block: dict[str, Any]) -> dict[str, Any]:
    if block["kind"] == "figure":
        return {"kind": "figure", "alt": block["alt"], "svg": base64.b64decode(block["uri"].partition(",")[2]).decode()}
    return block | {"blocks": list(map(_with_svg, block["blocks"]))} if "blocks" in block else block


def pdf_bytes(document: dict[str, Any]) -> bytes:
    """Set in fonts that come with typst and matplotlib, so that it is the same on every computer.

    The computer's own fonts are searched only for letters that those lack.
    """
    text = json.dumps(document | {"blocks": list(map(_with_svg, document["blocks"]))}, ensure_ascii=False)
    known = FT2Font(str(_FONTS / "DejaVuSans.ttf")).get_charmap()
    if foreign := sorted(char for char in set(text) if ord(char) not in known and char.isprintable()):
        _log.warning(f"the PDF depends on this computer's fonts for {''.join(foreign[:20])}; see that they show")
    pdf = typst.compile(
        str(_TEMPLATE),
        font_paths=[str(_FONTS)],
        ignore_system_fonts=not foreign,
        sys_inputs={"document": text},
    )
    assert isinstance(pdf, bytes)
    return pdf

"""Fills a template in, as one self-contained HTML page."""

from pathlib import Path

import jinja2

from acquire.report import numbers
from acquire.report.text import SIMULATED
from acquire.tables.output import replacing


def write_page(out: Path, template: str, **context: object) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("acquire.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template(template).render(context, numbers=numbers, SIMULATED=SIMULATED)
    with replacing(out) as scratch:
        scratch.write_text(page, encoding="utf-8")

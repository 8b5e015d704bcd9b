"""Fills a template in, as one self-contained HTML page."""

from pathlib import Path

import jinja2

from acquire.files import replacing
from acquire.report.text import SIMULATED
from acquire.units import format_quantity


def write_page(out: Path, package: str, template: str, **context: object) -> None:
    """The template is in the folder `templates` of the package, and may build on those of this one."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(name) for name in (package, "acquire.report")]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template(template).render(context, format_quantity=format_quantity, SIMULATED=SIMULATED)
    with replacing(out) as scratch:
        scratch.write_text(page, encoding="utf-8")

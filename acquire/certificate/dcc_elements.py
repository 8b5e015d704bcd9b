"""Elements of the DCC and D-SI schemas. A tag without a prefix is the DCC's."""

import math
import re
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

from acquire.analysis.dcc_xml import dsi_unit
from acquire.metrology.estimates.coverage import COVERAGE
from acquire.units import MISSING

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
Part = Element | None


def node(tag: str, *children: Part, ref: str = "", **attributes: str) -> Element:
    element = Element(tag if ":" in tag else f"dcc:{tag}", attributes | ({"refType": ref} if ref else {}))
    element.extend(child for child in children if child is not None)
    return element


def leaf(tag: str, value: object, **attributes: str) -> Part:
    """None for an empty value, since the schema allows no empty text."""
    if not (text := _NOT_XML.sub("\ufffd", "" if value is None else str(value)).strip()):
        return None
    element = node(tag, **attributes)
    element.text = text
    return element


def words(tag: str, text: str) -> Part:
    content = leaf("content", text, lang="en")
    return None if content is None else node(tag, content)


def name(text: str) -> Part:
    return words("name", text)


def identification(issuer: str, value: str, label: str, ref: str) -> Part:
    if not value.strip():
        return None
    return node("identification", leaf("issuer", issuer), leaf("value", value), name(label), ref=ref)


def group(tag: str, *children: Part) -> Part:
    """None where it would be empty."""
    return node(tag, *children) if any(child is not None for child in children) else None


def exact(values: Iterable[float]) -> list[str]:
    return [repr(float(value)) if math.isfinite(value) else MISSING for value in values]


def _listed(tag: str, figures: Iterable[str]) -> Part:
    return leaf(f"si:{tag}XMLList", " ".join("NaN" if figure == MISSING else figure for figure in figures))


def reals(figures: Sequence[str], unit: str, *uncertainty: Part, labels: Sequence[str] = ()) -> Element:
    """`unit` is in D-SI: one for all the figures, or one for each."""
    parts = _listed("label", labels), _listed("value", figures), _listed("unit", [unit])
    return node("si:realListXMLList", *parts, *uncertainty)


def expanded(sizes: Sequence[str], factors: Sequence[str], distributions: Iterable[str]) -> Element:
    """The U of each value, with its k and the name of its distribution."""
    inner = node(
        "si:expandedMUXMLList",
        _listed("valueExpandedMU", sizes),
        _listed("coverageFactor", factors),
        _listed("coverageProbability", [f"{COVERAGE:g}"]),
        _listed("distribution", distributions),
    )
    return node("si:measurementUncertaintyUnivariateXMLList", inner)


def region(columns: Iterable[tuple[Sequence[str], str]], k: float) -> Element:
    """A covariance matrix, column by column with its units, and the k of the joint region."""
    matrix = node("si:covarianceMatrixXMLList")
    for figures, units in columns:
        column = node("si:covarianceXMLList", _listed("value", figures), _listed("unit", [units]))
        matrix.append(node("si:columnXMLList", column))
    coverage = _listed("coverageFactor", [f"{k:.3f}"]), _listed("coverageProbability", [f"{COVERAGE:g}"])
    return node(
        "si:measurementUncertaintyMultivariateXMLList", node("si:ellipsoidalRegionMUXMLList", matrix, *coverage)
    )


def quantity(label: str, ref: str, figures: Sequence[str], symbol: str, *uncertainty: Part) -> Element:
    return node("quantity", name(label), reals(figures, dsi_unit(symbol), *uncertainty), ref=ref)


def tokens(label: str, ref: str, items: Iterable[str]) -> Part:
    """A quantity that is a list of single words."""
    content = leaf("charsXMLList", " ".join(items))
    return None if content is None else node("quantity", name(label), content, ref=ref)


def remark(label: str, ref: str, text: str) -> Part:
    """A quantity that is text."""
    content = words("noQuantity", text)
    return None if content is None else node("quantity", name(label), content, ref=ref)

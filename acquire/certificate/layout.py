"""A certificate as a list of blocks. The HTML and the PDF template draw the same list, and add no words."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from acquire.analysis.calibration_result import SweepResult
from acquire.certificate import plots as plots, statements as words, tables as tables
from acquire.certificate.certify import Certificate
from acquire.certificate.details import Party
from acquire.certificate.item_runs import ItemRun
from acquire.certificate.statements import NOT_STATED
from acquire.notes import merged
from acquire.report import fit_text
from acquire.report.text import TextTable

Block = dict[str, Any]
_MOST_ROWS_TOGETHER = 22
_MOST_COLUMNS = 10


def _heading(text: str, level: int = 1) -> Block:
    return {"kind": "heading", "text": text, "level": level}


def _sweep_heading(sweep: SweepResult, stage: str) -> Block:
    """With its stage, since the chapter's heading may be pages back."""
    return _heading(", ".join(filter(None, [tables.sweep_name(sweep), stage])), 2)


def _text(text: str, aside: bool = False) -> Block:
    return {"kind": "text", "text": text, "aside": aside}


def _warning(tone: str, text: str) -> Block:
    return {"kind": "warning", "tone": tone, "text": text}


def _facts(pairs: Mapping[str, object] | Iterable[tuple[str, object]]) -> Block:
    """Leaves out those that are empty."""
    given = pairs.items() if isinstance(pairs, Mapping) else pairs
    return {"kind": "facts", "pairs": [(name, str(value)) for name, value in given if value]}


def _table(table: TextTable, prose: bool = False) -> Block:
    heads = [head.partition("\n")[::2] for head in table.heads]
    return {"kind": "table", "heads": heads, "rows": table.rows, "prose": prose}


def _figure(uri: str, alt: str) -> Block:
    return {"kind": "figure", "uri": uri, "alt": alt}


def _together(*blocks: Block) -> list[Block]:
    """On one page, if they are sure to fit."""
    short = sum(len(block.get("rows", ())) for block in blocks) <= _MOST_ROWS_TOGETHER
    return [{"kind": "together", "blocks": blocks}] if short else list(blocks)


def _lines(*parts: str) -> str:
    return "\n".join(filter(None, parts))


def _address(party: Party) -> str:
    return ", ".join(filter(None, [*party.address.splitlines(), party.country]))


def layout(certificate: Certificate, diagnostics: bool) -> dict[str, Any]:
    """`diagnostics` is for the laboratory: results come first, with the residuals and the fit's details."""
    laboratory = certificate.details.laboratory
    warnings = {tone: _warning(tone, text) for tone, text in words.warnings(certificate).items()}
    results = []
    for stage, run in certificate.stages:
        earlier = certificate.as_found.sweeps if certificate.as_found and run is certificate.final else []
        drawn = diagnostics or run is certificate.final
        sections = [
            [_sweep_heading(sweep, stage), *_results(sweep, run, earlier, drawn, diagnostics)] for sweep in run.sweeps
        ]
        results += _chapter([_heading(f"Results {stage}".strip())], sections)
    results += _drift(certificate)
    for stage, run in certificate.stages:
        results += _budgets(stage, run, diagnostics)
    verdicts, closing = _verdicts(certificate), list(_closing(certificate))
    if diagnostics:
        draft = [warnings.pop("draft")] if certificate.draft else []
        blocks = [*warnings.values(), _text(words.subject(certificate)), verdicts, *results]
        blocks += [_heading("Details"), *draft, *_particulars(certificate), *closing, *_basis(certificate)]
    else:
        blocks = [*warnings.values(), *_particulars(certificate), verdicts, *closing, {"kind": "break"}]
        blocks += [*_basis(certificate), *results]
    last = blocks.pop()  # so that the end does not stand alone on a page
    blocks += _together(
        *last.get("blocks", [last]), {"kind": "end", "text": f"End of certificate {certificate.number}"}
    )
    return {
        "title": words.TITLE,
        "number": certificate.number,
        "marks": certificate.marks,
        "laboratory": laboratory.name or ("" if diagnostics else "Laboratory not stated"),
        "contact": _lines(_address(laboratory), " · ".join(filter(None, [laboratory.email, laboratory.phone]))),
        "blocks": blocks,
    }


def _chapter(opening: list[Block], sections: list[list[Block]]) -> list[Block]:
    if not sections:
        return []
    return [block for section in ([*opening, *sections[0]], *sections[1:]) for block in _together(*section)]


def _particulars(certificate: Certificate) -> Iterator[Block]:
    details, item = certificate.details, certificate.item
    yield _facts(words.replaced(certificate))
    yield _facts({"Customer": _lines(details.customer.name or NOT_STATED, _address(details.customer))})
    yield _facts(
        {
            "Item": item.description,
            "Manufacturer": item.manufacturer,
            "Model": item.model,
            "Serial number": item.serial or (not item.asset and NOT_STATED),
            "Asset number": item.asset,
            "Condition": item.condition or NOT_STATED,
            "Adjustment": details.adjustment,
        }
    )
    yield _facts(
        {
            "Received": details.received,
            "Calibrated": " to ".join(dict.fromkeys(map(str, certificate.performed))),
            "Place": details.place
            or ("the laboratory, at the address above" if details.laboratory.address else NOT_STATED),
            "Environment": words.by_stage(certificate, words.ambient),
            "Issued": certificate.issued,
            "Next due": details.next_due,
        }
    )


def _verdicts(certificate: Certificate) -> Block:
    if certificate.verdict == "none":
        return _text("No statement of conformity is made, since no nominal transfer was given.")
    found = certificate.as_found
    verdicts = [("As found", found.verdict, words.tally(certificate, found))] if found else []
    verdicts.append(
        ("As left" if found else "Result", certificate.verdict, words.tally(certificate, certificate.final))
    )
    rule = f"Decision rule: {certificate.final.result.decision_rule}."
    return {"kind": "verdicts", "rows": verdicts, "text": rule, "caution": _lines(*_cautions(certificate))}


def _cautions(certificate: Certificate) -> Iterator[str]:
    if any(flag.code != "unsettled" for flag in certificate.flags):
        yield "The conditions behind this result were not all met: see the warning above."
    yield words.low_tur(certificate)


def _closing(certificate: Certificate) -> Iterator[Block]:
    details = certificate.details
    yield _facts({"Remarks": details.remarks})
    people = {"Performed by": details.performed_by, "Authorised by": details.authorised_by or NOT_STATED}
    yield {"kind": "signatures", "pairs": [pair for pair in people.items() if pair[1]], "text": words.SCOPE}


def _basis(certificate: Certificate) -> Iterator[Block]:
    details = certificate.details
    yield _heading("Method")
    yield _text(words.by_stage(certificate, words.method))
    yield _facts({"Procedure": details.procedure, "Deviations": details.deviations})
    yield _heading("Standards used")
    yield _table(words.standards_table(certificate), prose=True)
    if traced := words.traceability(certificate):
        yield _text(traced)
    yield _heading("Uncertainty")
    yield _text(words.uncertainty(certificate))
    if (terms := words.terms_table(certificate)).rows:
        yield _table(terms, prose=True)
    if certificate.verdict != "none":
        yield _heading("Conformity")
        yield _facts(
            {
                "Specification": words.specification(certificate),
                "Decision rule": words.decision_rule(certificate),
                "Risk": words.risks(certificate),
            }
        )
    if certificate.notes:
        yield _heading("Notes")
        yield {"kind": "list", "lines": merged(certificate.notes)}
    yield from _record(certificate)


def _results(
    sweep: SweepResult, run: ItemRun, earlier: list[SweepResult], drawn: bool, diagnostics: bool
) -> Iterator[Block]:
    name, fit = tables.sweep_name(sweep), sweep.fit
    if setup := words.setup_text(sweep):
        yield _text(setup, aside=True)
    yield _table(tables.points_table(sweep))
    is_drawn = any(point.status == "ok" for point in sweep.points) and (
        diagnostics or (drawn and len(sweep.points) > 2)
    )
    if is_drawn and sweep.input:
        yield _figure(plots.characteristic(sweep, run.simulated), "The output over the input")
    if is_drawn and sweep.criteria.transfer.known:
        before = [one for one in earlier if tables.sweep_name(one) == name]
        yield _figure(plots.errors(sweep, run.simulated, before), "Errors with their uncertainties, and the tolerance")
    if fit is None:
        return
    line = tables.line_facts(sweep)
    if not diagnostics and (sweep.input or sweep.hysteresis):
        yield _facts(line)
        return
    if not diagnostics:
        tested = fit.linearity.verdict != "untested"
        shape = f" Linearity: {fit_text.linearity_verdict(fit.linearity, sweep.input_unit)}." * tested
        yield _text(f"Fitted line: gain error {line['Gain error']}; offset {line['Offset']}.{shape}", aside=True)
        return
    yield _facts(line | fit_text.linearity_facts(replace(fit, units={fit.x[0]: sweep.input_unit})))
    yield _figure(plots.residuals(sweep, run.simulated), "Residuals from the fitted line")
    yield _text(f"The line is reading = a0 + a1·reference, with a0 in {sweep.unit}.", aside=True)
    yield _table(fit_text.parameters_table(fit))
    yield _text(" ".join(f"{key}: {text}." for key, text in fit_text.parameters_facts(fit).items()), aside=True)


def _drift(certificate: Certificate) -> list[Block]:
    run, sections = certificate.final, []
    for drift in certificate.drift:
        sweep = run.sweeps[drift.sweep]
        sections.append(
            [
                _sweep_heading(sweep, "drift"),
                _table(words.drift_table(sweep, drift, run.started)),
                _figure(plots.drift(sweep, drift, run.simulated), "Errors at successive calibrations"),
            ]
        )
    drawn = "The figures show up to five points, those that could leave first; dashes carry the drift on."
    return _chapter([_heading("Drift"), _text(f"{words.DRIFT} {drawn}", aside=True)], sections)


def _budgets(stage: str, run: ItemRun, diagnostics: bool) -> list[Block]:
    sections = []
    for sweep in run.sweeps:
        budget, risk, judged = tables.budget_table(sweep), tables.risk_table(sweep), sweep.criteria.transfer.known
        # The sums of limits, and the correction, would leave no room on paper.
        end = (None if judged else -1) if diagnostics else -3
        rows = [[*left[:end], *right[1:] * judged] for left, right in zip(budget.rows, risk.rows, strict=True)]
        if rows:
            table = TextTable([*budget.heads[:end], *risk.heads[1:] * judged], rows)
            sections.append([_sweep_heading(sweep, stage), *map(_table, _narrowed(table))])
    text = (
        "The components are standard uncertainties, of Type A or B, and u combines them. Where noise spreads the "
        "readings over several steps, the repeatability holds the resolution. "
        "A point passes within its acceptance limits."
    )
    if diagnostics:
        text += (
            " The root sum square and the worst case combine the components' limits. Add the correction to a reading."
            f" The fit's weights take {100 * run.result.common_share:g} % of the variance of the standard's gain and"
            " offset as common to the points on each of its ranges. The U of the line holds without that assumption."
        )
    return _chapter([_heading(f"Uncertainty budgets and risks {stage}".strip()), _text(text, aside=True)], sections)


def _narrowed(table: TextTable) -> Iterator[TextTable]:
    """In as few even parts as fit a page, each with the first column."""
    others = len(table.heads) - 1
    width = math.ceil(others / math.ceil(others / _MOST_COLUMNS))
    for start in range(1, others + 1, width):
        heads, *rows = ([row[0], *row[start : start + width]] for row in (table.heads, *table.rows))
        yield TextTable(heads, rows)


def _record(certificate: Certificate) -> Iterator[Block]:
    yield _heading("Record")
    yield _text(words.RECOMPUTING, aside=True)
    runs = [
        (
            part,
            f"{run.run}, started {run.started[:16].replace('T', ' ')} UTC\n"
            f"digest {run.digest}\nfull digest {run.result.full_digest}",
        )
        for part, run in words.runs(certificate)
    ]
    final = certificate.final
    yield _facts(
        [
            *runs,
            ("Item's identity", final.instrument.identity),
            ("Software", f"taken with {final.result.software}; computed with {final.result.evaluated_with}"),
        ]
    )

"""A certificate as a Digital Calibration Certificate: PTB's DCC 3.3.0, with D-SI 2.2.1."""

from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from acquire.analysis.calibration_result import SweepResult
from acquire.analysis.dcc_xml import NAMESPACES
from acquire.certificate import statements as text
from acquire.certificate.certify import Certificate
from acquire.certificate.dcc_elements import (
    Part,
    exact,
    group,
    identification,
    leaf,
    name,
    node,
    quantity,
    remark,
    words,
)
from acquire.certificate.dcc_results import sweep_results
from acquire.certificate.details import Device, Party, Standard
from acquire.certificate.item_runs import ItemRun
from acquire.certificate.statements import NOT_STATED
from acquire.certificate.tables import sweep_name
from acquire.notes import Note

_UNKNOWN_COUNTRY = "ZZ"
_LAB = "calibrationLaboratory"
_VOCABULARY = "https://digilab.ptb.de/dkd/refType/vocab/index.php?tema=2"
_STAGES = {"as found": "beforeAdjustment", "as left": "afterAdjustment"}


def dcc_bytes(certificate: Certificate) -> bytes:
    details = certificate.details
    people = {"Authorised by": details.authorised_by or NOT_STATED, "Performed by": details.performed_by}
    vocabulary = name("DKD's vocabulary for all quantities"), leaf("namespace", "basic"), leaf("link", _VOCABULARY)
    administration = node(
        "administrativeData",
        node("dccSoftware", _software(certificate.final.result.evaluated_with)),
        node("refTypeDefinitions", node("refTypeDefinition", *vocabulary)),
        _core(certificate),
        node("items", _item(certificate)),
        node("calibrationLaboratory", _contact("contact", details.laboratory)),
        node("respPersons", *(_person(role, person) for role, person in people.items() if person)),
        _contact("customer", details.customer),
        node("statements", *_statements(certificate)),
    )
    standards = node("measuringEquipments", *(_standard(*pair) for pair in certificate.standards))
    results = node("measurementResults", standards, *_results(certificate))
    root = node("digitalCalibrationCertificate", administration, results, schemaVersion="3.3.0")
    root.attrib |= {f"xmlns:{prefix}": uri for prefix, uri in NAMESPACES.items()}
    ElementTree.indent(root)
    document: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return document + b"\n"


def _software(software: str) -> Element:
    """PTB's Schematron rules require a letter before the version number."""
    program, _, release = software.rpartition(" ")
    return node("software", name(program or "acquire-bench"), leaf("release", f"v{release}"))


def _core(certificate: Certificate) -> Element:
    details, (first, last) = certificate.details, certificate.performed
    runs = []
    for part, run in text.runs(certificate):
        ref = "acquire_run" if run is certificate.final else "acquire_earlierRun"
        runs += [
            identification(_LAB, run.run, part, ref),
            identification(_LAB, run.started, f"{part}, start", f"{ref}Start"),
            identification(_LAB, run.digest, f"{part}, SHA-256 of the raw readings", f"{ref}Digest"),
            identification(_LAB, run.result.full_digest, f"{part}, SHA-256 of the whole record", f"{ref}FullDigest"),
        ]
    amended = leaf("typeOfChange", "substituted"), leaf("replacedUniqueIdentifier", details.replaces)
    return node(
        "coreData",
        leaf("countryCodeISO3166_1", details.laboratory.country or _UNKNOWN_COUNTRY),
        leaf("usedLangCodeISO639_1", "en"),
        leaf("mandatoryLangCodeISO639_1", "en"),
        leaf("uniqueIdentifier", certificate.number),
        node("identifications", *runs),
        leaf("receiptDate", details.received),
        leaf("beginPerformanceDate", first),
        leaf("endPerformanceDate", last),
        leaf("performanceLocation", "other" if details.place else "laboratory"),
        leaf("issueDate", certificate.issued),
        node("reportAmendedSubstituted", *amended) if details.replaces else None,
    )


def _contact(tag: str, party: Party) -> Element:
    location = node("location", leaf("countryCode", party.country), words("further", party.address or NOT_STATED))
    return node(tag, name(party.name or NOT_STATED), leaf("eMail", party.email), leaf("phone", party.phone), location)


def _person(role: str, person: str) -> Element:
    signs = "true" if role == "Authorised by" else None
    return node("respPerson", node("person", name(person)), leaf("role", role), leaf("mainSigner", signs))


def _device(device: Device, *more: Part) -> list[Part]:
    """Its manufacturer, model and identifications, with `more` of those."""
    numbers = (
        identification("manufacturer", device.serial, "Serial number", "basic_serialNumber"),
        identification("owner", device.asset, "Asset number", "acquire_assetNumber"),
    )
    maker = group("manufacturer", name(device.manufacturer))
    return [maker, leaf("model", device.model), group("identifications", *numbers, *more)]


def _item(certificate: Certificate) -> Element:
    item, meter = certificate.item, certificate.final.instrument
    on_bench = (
        identification(_LAB, meter.name, "Name on the bench", "acquire_meter"),
        identification(_LAB, meter.model, "Driver", "acquire_model"),
        identification("manufacturer", meter.identity, "Identity", "acquire_identity"),
    )
    condition = words("description", f"Condition: {item.condition or NOT_STATED}")
    return node("item", name(text.device_name(item) or meter.name), condition, *_device(item, *on_bench))


def _standard(key: str, standard: Standard) -> Element:
    facts = {
        "Certificate": standard.certificate,
        "Calibrated by": standard.calibrated_by,
        "Calibrated": standard.calibrated,
        "Due": standard.due,
    }
    stated = [
        identification("other", str(value or ""), label, f"acquire_standard{label.title().replace(' ', '')}")
        for label, value in facts.items()
    ]
    return node(
        "measuringEquipment",
        name(text.device_name(standard) or key),
        *_device(standard, *stated),
        ref="basic_standardUsed",
    )


def _statement(label: str, ref: str, declaration: str, *more: Part) -> Part:
    return node("statement", name(label), words("declaration", declaration), *more, ref=ref) if declaration else None


def _flag(flag: Note) -> Part:
    code = remark("Code", "acquire_flagCode", flag.code)
    subject = remark("Instrument", "acquire_flagSubject", flag.subject)
    return _statement("Flag", "acquire_flag", flag, node("data", code, subject))


def _statements(certificate: Certificate) -> Iterator[Part]:
    """What the certificate says as a whole, with one line for each statement. One with no text is left out."""
    details = certificate.details
    warnings = text.warnings(certificate)
    yield from (_statement(mark, f"acquire_{mark.lower()}", warnings[mark.lower()]) for mark in certificate.marks)
    if any(flag.code == "overdue" for flag in certificate.flags):
        yield _statement("OVERDUE", "acquire_overdue", warnings["flags"])
    yield from map(_flag, certificate.flags)
    for stage, run in certificate.stages:
        verdict = certificate.verdict if run is certificate.final else run.verdict
        ref = "basic_conformity" if run is certificate.final else "acquire_conformityAsFound"
        status = leaf("conformity", verdict if verdict in ("pass", "fail") else "noPass")
        yield _statement(f"Result {stage}", ref, f"{verdict} ({text.tally(certificate, run)})", status)
    yield _statement("Specification", "acquire_specification", text.specification(certificate))
    yield _statement("Decision rule", "acquire_decisionRule", text.decision_rule(certificate))
    yield _statement("Risk", "acquire_risk", text.risks(certificate))
    yield _statement("Uncertainty", "acquire_uncertainty", text.uncertainty(certificate))
    for row in text.terms_table(certificate).rows:
        yield _statement("Term of the budget", "acquire_budgetTerm", "; ".join(row))
    yield _statement("Low TUR", "acquire_lowTur", text.low_tur(certificate))
    # Programs may match our own refType exactly, so PTB's stands in a statement of its own.
    yield _statement("Traceability", "acquire_traceability", traceable := text.traceability(certificate))
    yield _statement("Traceable to the SI", "basic_metrologicallyTraceableToSI", traceable and "yes")
    yield _statement("Amendment", "basic_revision", details.amendment)
    yield _statement("Scope", "acquire_scope", text.SCOPE)
    yield _statement("Place", "acquire_place", details.place)
    yield _statement("Adjustment", "acquire_adjustment", details.adjustment)
    yield _statement("Remarks", "acquire_remarks", details.remarks)
    yield _statement("Next due", "basic_recalibration", str(details.next_due or ""), leaf("date", details.next_due))
    yield from (_statement("Note", "acquire_note", note) for note in certificate.notes)


def _condition(label: str, ref: str, *data: Part) -> Element:
    return node("influenceCondition", name(label), node("data", *data), ref=ref)


def _settings(sweep: SweepResult) -> Iterator[Element]:
    """What one sweep measured, and how the item was set for it."""
    yield _condition("Function", "acquire_function", remark("Function", "", sweep.function))
    if sweep.input:
        yield _condition("Input function", "acquire_inputFunction", remark("Function", "", sweep.input.function))
    for label, ref, value, unit in (
        ("Range", "acquire_range", sweep.range if sweep.kind == "meter" else 0.0, sweep.unit),
        ("Frequency", "acquire_frequency", sweep.frequency, "Hz"),
        ("Input frequency", "acquire_inputFrequency", sweep.input.frequency if sweep.input else 0.0, "Hz"),
        ("Integration time in mains cycles", "acquire_nplc", sweep.setup.nplc, ""),
        ("Aperture", "acquire_aperture", sweep.setup.aperture, "s"),
    ):
        if value:
            yield _condition(label, ref, quantity(label, "", exact([value]), unit))
    for label, is_so in (("Short", sweep.setup.short), ("Null", sweep.setup.null)):
        if is_so:
            yield _condition(label, f"acquire_{label.lower()}", remark(label, "", "true"))
    if setup := text.setup_text(sweep):
        yield _condition("Settings and wiring", "acquire_setup", words("text", setup))


def _conditions(stage: str, run: ItemRun) -> Iterator[Element]:
    """The room, and whether the item had been adjusted."""
    for label, ref, condition, unit in (
        ("Temperature", "basic_temperature", run.details.temperature, "°C"),
        ("Relative humidity", "basic_humidityRelative", run.details.humidity, "%"),
    ):
        data: list[Part] = [words("text", NOT_STATED)]
        if condition:
            steps = {"": 0, "Min": -1, "Max": 1} if condition.half_width else {"": 0}
            values = {end: condition.value + step * condition.half_width for end, step in steps.items()}
            data = [quantity(f"{label} {end.lower()}", ref + end, [f"{x:.9g}"], unit) for end, x in values.items()]
        yield _condition(label, ref, *data)
    if stage:
        for label, ref in (("State of the item", "acquire_stage"), ("Adjustment", "basic_adjustment")):
            state = leaf("status", _STAGES[stage]), node("data", words("text", stage))
            yield node("influenceCondition", name(label), *state, ref=ref)


def _results(certificate: Certificate) -> Iterator[Element]:
    drifts = {drift.sweep: drift for drift in certificate.drift}
    for stage, run in certificate.stages:
        final, details = run is certificate.final, certificate.details
        method = text.method(run) + (details.deviations and f" Deviations: {details.deviations}")
        for index, sweep in enumerate(run.sweeps):
            label = ", ".join(filter(None, [sweep_name(sweep), stage, "SIMULATED" if run.simulated else ""]))
            results = node("results", *sweep_results(sweep, run, drifts.get(index) if final else None, final))
            # PTB's rules look for the method and the conditions in each result, not in the list of them.
            used = node("usedMethod", name(details.procedure or "Direct comparison"), words("description", method))
            yield node(
                "measurementResult",
                name(label),
                node("usedMethods", used),
                node("usedSoftware", _software(run.result.software)),
                node("influenceConditions", *_conditions(stage, run), *_settings(sweep)),
                results,
            )

"""The JSON Schema of a bench file, made from the classes that check its keys.

It is for completion in an editor. It leaves to `acquire check` whatever depends on a model or a unit.
"""

from functools import reduce
from operator import or_
from types import GenericAlias
from typing import Annotated, Any

from pydantic import Field, create_model
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from acquire.bench import instrument_keys, simulation_keys
from acquire.bench.instrument_file import GENERIC_MODELS
from acquire.bench.keys import BenchKeys, InstrumentKeys, MqttKeys
from acquire.certificate.criteria import RuleKeys
from acquire.certificate.details_file import CertificateKeys
from acquire.keys import Keys, Several
from acquire.procedures.calibrate.keys import CalibrateKeys
from acquire.procedures.sample.plan import SampleKeys
from acquire_drivers.catalogue import model_names
from acquire_drivers.functions import FUNCTIONS

_NUMBER_OR_TEXT = {"type": ["number", "string"]}


class _Generator(GenerateJsonSchema):
    """Describes what a user may write, where pydantic would describe the value that is made of it."""

    def function_before_schema(self, schema: Any) -> JsonSchemaValue:
        """Such a validator takes one item for a list, and a quantity or other text for anything else."""
        made = self.generate_inner(schema["schema"])
        return {"anyOf": [made, made["items"] if "items" in made else dict(_NUMBER_OR_TEXT)]}

    def generate_inner(self, schema: Any) -> JsonSchemaValue:
        return dict(_NUMBER_OR_TEXT) if schema["type"] == "function-plain" else super().generate_inner(schema)

    def nullable_schema(self, schema: Any) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])  # TOML has no null.

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        is_plain = isinstance(schema.get("default"), str | int | float)
        return super().default_schema(schema) if is_plain else self.generate_inner(schema["schema"])

    def model_fields_schema(self, schema: Any) -> JsonSchemaValue:
        return super().model_fields_schema(schema) | {"additionalProperties": False}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _with(table: type[Keys], **kinds: Any) -> Any:
    """The table, with kinds for keys that are checked elsewhere. A key that was required stays so."""
    required = {key for key, field in table.model_fields.items() if field.is_required()}
    fields: Any = {key: (kind, ... if key in required else None) for key, kind in kinds.items()}
    return create_model(table.__name__, __base__=table, **fields)


def schema() -> dict[str, Any]:
    """The JSON Schema of a bench file, with the models that are installed."""
    models = Annotated[str, Field(examples=[*model_names(), *GENERIC_MODELS, "manual", "transducer"])]
    described = _with(instrument_keys.ScpiMeterKeys, **dict.fromkeys(FUNCTIONS, instrument_keys.ScpiMeasureKeys))
    described |= _with(instrument_keys.ScpiSourceKeys, **dict.fromkeys(FUNCTIONS, instrument_keys.SupplyKeys))
    signal: Any = reduce(or_, simulation_keys.SIGNAL_KEYS.values())
    simulated = _with(simulation_keys.SimulatedBothKeys, signal=Several[signal])
    simulated |= simulation_keys.SimulatedSourceKeys | simulation_keys.SimulatedTransducerKeys
    bench = _with(
        BenchKeys,
        instruments=GenericAlias(dict, (str, _with(InstrumentKeys, model=models, scpi=described))),
        calibrate=_with(CalibrateKeys, decision_rule=str | RuleKeys),
        certificate=CertificateKeys,
        sample=SampleKeys,
        mqtt=MqttKeys,
        simulate=_with(simulation_keys.SimulateKeys, NAME=simulated),
    )
    made: dict[str, Any] = bench.model_json_schema(schema_generator=_Generator)
    simulate = made["$defs"]["SimulateKeys"]
    simulate["additionalProperties"] = simulate["properties"].pop("NAME")
    return {"$schema": _Generator.schema_dialect, **made, "title": "An acquire bench file"}

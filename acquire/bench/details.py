"""What a certificate states beside the results."""

from typing import Any

from acquire.bench import config
from acquire.bench.equipment import Equipment
from acquire.bench.plan import CalibrationPlan


def plan_details(equipment: Equipment, bench: config.BenchTable, plan: CalibrationPlan) -> dict[str, Any]:
    """As JSON data for `schema.Header.details`. Warnings go to `equipment.warnings`."""
    return {}

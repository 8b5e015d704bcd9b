"""The mathematics of uncertainty: pure NumPy and SciPy, with no input or output.

The names in `__all__` are the public interface. Each is imported on first use, so that starting is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from acquire.metrology.arrays import DataError
    from acquire.metrology.budgets import Budget, budget
    from acquire.metrology.estimate import Estimate, as_estimate
    from acquire.metrology.formula import Formula
    from acquire.metrology.implicit import invert, solve
    from acquire.metrology.inputs import correlate, correlated, from_specification, type_a, type_b
    from acquire.metrology.interpolation import interpolate
    from acquire.metrology.intervals import Interval
    from acquire.metrology.observations import mean_of
    from acquire.metrology.propagation import propagate, propagate_observations
    from acquire.metrology.regions import Ellipsoid, ellipsoid
    from acquire.metrology.rounding import Statement, statement
    from acquire.metrology.targets import allowed_uncertainties, negligible_part, readings_needed
    from acquire.metrology.trials import MonteCarlo, monte_carlo
    from acquire.metrology.weighting import cofactors, unit_weight_error, weighted_mean, weights

__all__ = [
    "Budget", "DataError", "Ellipsoid", "Estimate", "Formula", "Interval", "MonteCarlo", "Statement",
    "allowed_uncertainties", "as_estimate", "budget", "cofactors", "correlate", "correlated", "ellipsoid",
    "from_specification", "interpolate", "invert", "mean_of", "monte_carlo", "negligible_part", "propagate",
    "propagate_observations", "readings_needed", "solve", "statement", "type_a", "type_b", "unit_weight_error",
    "weighted_mean", "weights",
]  # fmt: skip

_MODULES = (
    "arrays", "formula", "intervals", "observations", "estimate", "inputs", "interpolation", "propagation", "implicit",
    "regions", "rounding", "targets", "weighting", "budgets", "trials",
)  # fmt: skip

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module in _MODULES if name in __all__ else ():
            if found := vars(import_module(f"{__name__}.{module}")).get(name):
                globals()[name] = found
                return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__

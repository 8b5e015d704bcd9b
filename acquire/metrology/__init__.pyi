from .conformity.decisions import Rule as Rule, conformance as conformance
from .errors import DataError as DataError
from .estimates.estimate import Estimate as Estimate, as_estimate as as_estimate
from .estimates.inputs import (
    correlate as correlate,
    correlated as correlated,
    from_specification as from_specification,
    type_a as type_a,
    type_b as type_b,
)
from .estimates.observations import mean_of as mean_of
from .estimates.regions import Ellipsoid as Ellipsoid, ellipsoid as ellipsoid
from .estimates.rounding import Statement as Statement, statement as statement
from .estimates.weighting import (
    cofactors as cofactors,
    unit_weight_error as unit_weight_error,
    weighted_mean as weighted_mean,
    weights as weights,
)
from .fitting.estimates import fit_polynomial as fit_polynomial
from .fitting.interpolation import interpolate as interpolate
from .propagation.budgets import Budget as Budget, budget as budget
from .propagation.first_order import propagate as propagate, propagate_observations as propagate_observations
from .propagation.formula import Formula as Formula
from .propagation.implicit import invert as invert, solve as solve
from .propagation.intervals import Interval as Interval
from .propagation.monte_carlo import MonteCarlo as MonteCarlo, monte_carlo as monte_carlo
from .propagation.targets import (
    allowed_uncertainties as allowed_uncertainties,
    negligible_part as negligible_part,
    readings_needed as readings_needed,
)
from .series.stability import allan_deviation as allan_deviation

"""A user's formula: parsed against an allow-list into NumPy calls, and never executed as Python."""

import ast
import keyword
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from acquire.metrology.arrays import Floats
from acquire.metrology.errors import DataError
from acquire.metrology.estimates.derivatives import PARTIALS, chain
from acquire.metrology.estimates.unit_rules import takes_unit, unit_after
from acquire.metrology.platinum import pt_resistance, pt_temperature
from acquire.metrology.units import Unit, parse_unit

MAX_LENGTH = 2000
MAX_DEPTH = 100

_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
FORMULA_FUNCTIONS: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in ("sqrt", "cbrt", "exp", "expm1", "log", "log10", "log2", "log1p", "hypot")},
    **{name: getattr(np, name) for name in _TRIGONOMETRIC},
    **{short + name: getattr(np, f"arc{name}") for name in (*_TRIGONOMETRIC, "tan2") for short in ("a", "arc")},
    **{"ln": np.log, "abs": np.absolute, "pow": np.power, "min": np.minimum, "max": np.maximum},
    **{"pt_resistance": pt_resistance, "pt_temperature": pt_temperature},
}
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.USub: np.negative, ast.UAdd: np.positive,
}  # fmt: skip
_SIGNS = str.maketrans({"^": "**", "−": "-", "×": "*", "·": "*"})
_ALLOWED = "a formula holds numbers, names, + - * / ** and functions such as sqrt(x)"


@dataclass(frozen=True)
class _Node:
    """A name, a number, or a function of other nodes."""

    text: str
    what: str | float | np.ufunc
    operands: tuple["_Node", ...] = ()

    def fold(self, leaf: Callable[[str], Any], apply: Callable[[np.ufunc, list[Any], "_Node"], Any]) -> Any:
        if not isinstance(self.what, str | float):
            return apply(self.what, [operand.fold(leaf, apply) for operand in self.operands], self)
        return leaf(self.what) if isinstance(self.what, str) else self.what


@dataclass(frozen=True)
class Formula:
    """`names` are its variables, in order of appearance. `pi` is the only constant, and `^` is a power."""

    text: str
    names: tuple[str, ...] = field(init=False)
    _root: _Node = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        parser = _Parser(self.text)
        object.__setattr__(self, "_root", parser.root)
        object.__setattr__(self, "names", tuple(parser.names))

    def check_names(self, known: Iterable[str]) -> None:
        choices = list(known)
        for name in self.names:
            if name not in choices:
                raise DataError(f"the name {name!r} is unknown; {_hint(name, choices)}")

    def __call__(self, /, **values: Any) -> Any:
        return self.evaluate(values)

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        """On numbers and arrays, which broadcast, or on estimates or intervals. Outside the domain it is NaN or inf."""
        self.check_names(values)

        def leaf(name: str) -> Any:
            value = values[name]
            plain = isinstance(value, np.ndarray) or not hasattr(value, "__array_ufunc__")
            return np.asarray(value, dtype=float) if plain else value

        with np.errstate(all="ignore"):
            return self._root.fold(leaf, lambda function, operands, _: function(*operands))

    def gradient(self, values: Mapping[str, ArrayLike], by: Sequence[str]) -> tuple[Floats, Floats]:
        """The value, and its exact derivatives by these names along a new last axis.

        The value has the shape to which all of `values` broadcast, whether the formula uses them or not.
        """
        self.check_names(values)

        def apply(function: np.ufunc, operands: list[Any], _: _Node) -> tuple[Any, dict[str, Any]]:
            pairs = [operand if isinstance(operand, tuple) else (operand, {}) for operand in operands]
            arguments = [value for value, _ in pairs]
            result, slopes = function(*arguments), dict[str, Any]()
            for partial, (_, inner) in zip(PARTIALS[function], pairs, strict=True):
                outer = partial(result, *arguments) if inner else None
                for name, slope in inner.items():
                    slopes[name] = slopes.get(name, 0.0) + chain(outer, slope)
            return result, slopes

        with np.errstate(all="ignore"):
            value, slopes = _Node("", np.positive, (self._root,)).fold(
                lambda name: (np.asarray(values[name], dtype=float), {name: 1.0} if name in by else {}), apply
            )
        shape = np.broadcast_shapes(*(np.shape(given) for given in values.values()))
        jacobian = np.zeros((*shape, len(by)))
        for column, name in enumerate(by):
            jacobian[..., column] = slopes.get(name, 0.0)
        return value + np.zeros(shape), jacobian

    def unit(self, units: Mapping[str, str], converted: Collection[str] = ()) -> str:
        """The SI unit of the result, once the inputs are in SI units; "" for a pure number. A clash is refused.

        A bare number that is added to a quantity is in SI units. That is refused as ambiguous where the quantity comes
        from an input that is not in SI units, or that was `converted` to them.
        """
        self.check_names(units)
        parsed = {name: parse_unit(units[name]) for name in self.names}
        scaled = {name for name, unit in parsed.items() if unit.si and (unit.size != 1 or name in converted)}

        def apply(function: np.ufunc, operands: list[Unit | float], node: _Node) -> Unit:
            unit = unit_after(function, operands, [operand.text for operand in node.operands])
            bare = any(isinstance(x.what, float) and x.what and "pi" not in x.text for x in node.operands)
            quantity = any(isinstance(operand, Unit) and operand.si for operand in operands)
            if bare and quantity and takes_unit(function) and (blamed := scaled & set(re.findall(r"\w+", node.text))):
                raise DataError(
                    f"the number in {node.text!r} has no unit, and {min(blamed)} is not given in SI units; "
                    "make the number an input with a unit"
                )
            return unit

        result = self._root.fold(parsed.__getitem__, apply)
        return result.si if isinstance(result, Unit) else ""


def check_name(name: str) -> None:
    """Refuse a name that a formula could not refer to."""
    if keyword.iskeyword(name) or name == "pi":
        raise DataError(f"the name {name!r} is reserved; choose another, such as {name + '_'!r}")
    if not name.isidentifier():
        raise DataError(f"{name[:40]!r} cannot stand in a formula: use letters, digits and _, and start with a letter")


def _hint(name: str, choices: Iterable[str]) -> str:
    folded = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(name.casefold(), folded, n=1):
        return f"did you mean {folded[close[0]]!r}?"
    return f"choose from {', '.join(folded.values())}" if folded else "there are no inputs"


class _Parser:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise DataError(f"the formula is longer than the limit of {MAX_LENGTH} characters")
        source = " ".join(text.translate(_SIGNS).split())
        if not source:
            raise DataError("the formula is empty")
        if stray := re.search(r"[^\w .,()*/+-]", source):
            raise DataError(f"{stray[0]!r} is not allowed: {_ALLOWED}")
        for word in re.findall(r"[^\W\d]\w*", source):
            if keyword.iskeyword(word):
                check_name(word)
        self._source = source.encode()
        self.names: dict[str, None] = {}
        try:
            tree = ast.parse(source, mode="eval")
        except (RecursionError, MemoryError):
            self._too_deep()
        except SyntaxError as error:
            if "too many nested" in error.msg:
                self._too_deep()
            near = source[max((error.offset or len(source)) - 10, 0) :][:30]
            raise DataError(
                f"the formula cannot be read near {near!r}: look for a missing operator or bracket"
            ) from None
        self.root = self._node(tree.body, 0)

    def _too_deep(self) -> NoReturn:
        raise DataError(f"the formula is nested deeper than the limit of {MAX_DEPTH} operations") from None

    def _text(self, node: ast.expr) -> str:
        # Not `Name.id`, in which Python has turned a micro sign into a Greek mu.
        return self._source[node.col_offset : node.end_col_offset].decode()

    def _node(self, node: ast.expr, depth: int) -> _Node:
        if depth > MAX_DEPTH:
            self._too_deep()
        text = self._text(node)
        match node:
            case ast.Name() if text == "pi":
                return _Node(text, math.pi)
            case ast.Name():
                self.names[text] = None
                return _Node(text, text)
            case ast.Constant(value=int() | float() as number):
                return self._number(text, number if abs(number) < 1e308 else math.inf)
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                function, arguments = _OPERATORS[type(operator)], [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                function, arguments = _OPERATORS[type(sign)], [operand]
            case ast.Call(ast.Name(name), arguments, []):
                if name not in FORMULA_FUNCTIONS:
                    raise DataError(f"the function {name!r} is unknown; {_hint(name, FORMULA_FUNCTIONS)}")
                function = FORMULA_FUNCTIONS[name]
                if len(arguments) != function.nin:
                    raise DataError(f"{name} takes {'one argument' if function.nin == 1 else 'two arguments'}")
            case _:
                hint = "write a decimal point, and no comma" if isinstance(node, ast.Tuple) else _ALLOWED
                raise DataError(f"{text[:60]!r} is not allowed: {hint}")
        operands = tuple(self._node(argument, depth + 1) for argument in arguments)
        numbers = [operand.what for operand in operands if isinstance(operand.what, float)]
        if len(numbers) < len(operands):
            return _Node(text, function, operands)
        with np.errstate(all="ignore"):
            return self._number(text, function(*numbers))

    def _number(self, text: str, value: float) -> _Node:
        if not math.isfinite(value):
            raise DataError(f"{text[:60]!r} is not a finite number")
        return _Node(text, float(value))

"""Formula strings in x, y and z, interpreted from a whitelist."""

import ast
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from ..base import limits
from ..base.errors import InputError, nearest_hint

_COORDINATES = ("x", "y", "z")
WHERE_ALLOWED = {
    "u": "Only A, capacity and reaction may depend on u, and a Robin wall's coefficient.",
    "t": "Of the fields, only A, b and c may depend on t. A heating takes its history as Heating(pattern, history).",
}
_CONSTANTS = {"pi": np.pi, "e": np.e}
_UNARY = "sin cos tan arcsin arccos arctan sinh cosh tanh exp log log10 sqrt abs sign floor ceil"
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    **{name: (getattr(np, name), 2) for name in ("arctan2", "hypot", "minimum", "maximum")},
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "atan2": (np.arctan2, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "erf": (special.erf, 1),
    "erfc": (special.erfc, 1),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}

# A number, a coordinate's name, or (function, *arguments).
_Tree = float | str | tuple[Any, ...]


class ScaledText(str):
    """The text of a formula times a factor. The factor counts towards no limit, since the user did not write it."""

    factor: float
    original: str

    @classmethod
    def of(cls, factor: float, text: str) -> "ScaledText":
        if isinstance(text, ScaledText):
            factor, text = factor * text.factor, text.original
        scaled = cls(f"{float(factor)!r} * ({text})")
        scaled.factor, scaled.original = float(factor), text
        return scaled


class Formula:
    """An arithmetic expression, callable on coordinate arrays. ``^`` and ``**`` both mean a power."""

    def __init__(self, text: str, name: str = "formula", variables: tuple[str, ...] = _COORDINATES) -> None:
        self.text = text
        self.name = name
        self._variables = variables
        if isinstance(text, ScaledText):
            self._tree = self._fold(np.multiply, text.factor, self._parse(text.original))
        else:
            self._tree = self._parse(text)

    def _parse(self, text: str) -> _Tree:
        limits.refuse_past(
            limits.FORMULA_LENGTH, len(text), f"characters in the formula for {self.name}", "Pass a function."
        )
        # As operators, & and | would bind tighter than the comparisons they join.
        source = " ".join(text.split()).replace("^", "**").replace("&", " and ").replace("|", " or ")
        try:
            # A number that runs into a word, as in "1and", would make the parser warn.
            parsed = ast.parse(re.sub(r"(?<=[\d.])(?=(and|or|not)\b)", " ", source), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as problem:
            reason = getattr(problem, "msg", "it is nested too deeply")
            raise self._refusal(f"cannot be read: {reason}. Write it like '1 + 0.5*sin(x)*y**2'.") from None
        return self._translate(parsed, 0)

    def __call__(self, *coordinates: Any) -> Any:
        return self._evaluate(self._tree, dict(zip(self._variables, coordinates, strict=False)))

    @property
    def constants(self) -> list[float]:
        """The numbers in it, which are where a formula in t is likely to switch."""
        return [leaf for leaf in _leaves(self._tree) if isinstance(leaf, float)]

    def names(self, variable: str) -> bool:
        return variable in _leaves(self._tree)

    def times(self, factor: float) -> "Formula":
        return Formula(ScaledText.of(factor, self.text), self.name, self._variables)

    def __repr__(self) -> str:
        return repr(self.text)

    def _refusal(self, reason: str) -> InputError:
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return InputError(f"The formula {shown!r} for {self.name} {reason}")

    def _translate(self, node: ast.expr, depth: int) -> _Tree:
        if depth > limits.FORMULA_DEPTH:
            raise self._refusal(f"is nested more than {limits.FORMULA_DEPTH} deep. Pass a function.")

        def apply(function: Callable[..., Any], *operands: ast.expr) -> _Tree:
            return self._fold(function, *(self._translate(operand, depth + 1) for operand in operands))

        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return self._fold(float, float(number) if abs(number) < 1e308 else np.inf)
            case ast.Name(id=word):
                if word not in self._variables and word not in _CONSTANTS:
                    hint = nearest_hint(word, [*self._variables, *_CONSTANTS])
                    hint = WHERE_ALLOWED.get(word, hint)
                    raise self._refusal(f"uses the unknown name {word!r}. {hint}")
                return _CONSTANTS.get(word, word)
            case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], node.operand)
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], node.left, node.right)
            case ast.BoolOp(op=op):
                return apply(_all if isinstance(op, ast.And) else _any, *node.values)
            case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
                sides = [self._translate(side, depth + 1) for side in (node.left, *node.comparators)]
                links = [self._fold(_OPERATORS[type(op)], *sides[i : i + 2]) for i, op in enumerate(ops)]
                if len(ops) > 1 and any(isinstance(side, ast.Compare) for side in ast.walk(node) if side is not node):
                    raise self._refusal("nests a comparison in a chain of them. Join comparisons with 'and'.")
                return self._fold(_all, *links)
            case ast.Call(func=ast.Name(id=word), keywords=[]):
                if word not in _FUNCTIONS:
                    raise self._refusal(f"calls the unknown function {word!r}. {nearest_hint(word, _FUNCTIONS)}")
                function, count = _FUNCTIONS[word]
                if len(node.args) != count:
                    raise self._refusal(f"gives {word} {len(node.args)} arguments; it takes {count}.")
                return apply(function, *node.args)
        raise self._refusal(
            f"may hold only numbers, {', '.join(self._variables)}, pi, e, arithmetic, comparisons and functions such "
            "as exp."
        )

    def _fold(self, function: Callable[..., Any], *operands: _Tree) -> _Tree:
        """Work out constant parts at once, in floating point, so that 9**9**9**9 overflows quickly."""
        if not all(isinstance(operand, float) for operand in operands):
            return (function, *operands)
        with np.errstate(all="ignore"):
            number = float(function(*operands))
        if not np.isfinite(number):
            raise self._refusal(f"is not finite: a part of it comes to {number}. Check its numbers.")
        return number

    def _evaluate(self, tree: _Tree, coordinates: dict[str, Any]) -> Any:
        if isinstance(tree, float):
            return tree
        if isinstance(tree, str):
            if tree not in coordinates:
                known = [name for name in coordinates if name in _COORDINATES]
                raise self._refusal(f"uses {tree}, but the mesh is {len(known)}D. Use {' and '.join(known)}.")
            return coordinates[tree]
        function, *operands = tree
        arguments = [self._evaluate(operand, coordinates) for operand in operands]
        with np.errstate(all="ignore"):
            return np.asarray(function(*arguments), dtype=float)


def _leaves(tree: _Tree) -> list[_Tree]:
    return [leaf for operand in tree[1:] for leaf in _leaves(operand)] if isinstance(tree, tuple) else [tree]


def _all(*conditions: Any) -> Any:
    return reduce(np.logical_and, conditions)


def _any(*conditions: Any) -> Any:
    return reduce(np.logical_or, conditions)

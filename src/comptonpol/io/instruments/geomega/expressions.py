"""The arithmetic between braces, in the syntax of ROOT's TFormula. Python parses it and runs none of it."""

import ast
import math
import operator
import re
from collections.abc import Callable
from functools import lru_cache

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_LONGEST = 5000
_WORD = re.compile(rf"(?:tmath::|std::)?([a-z_]\w*)|({NUMBER})|&&|\|\||!=?|[\^{{}}]|\s", re.ASCII)
# Python's ~ binds as tightly as C's !.
_SPELLINGS = {"&&": " and ", "||": " or ", "!": "~", "!=": "!=", "^": "**", "{": " ", "}": " "}
_CONSTANTS = {
    "pi": math.pi,
    "e": math.e,
    "true": 1.0,
    "false": 0.0,
    "sqrt2": math.sqrt(2),
    "ln10": math.log(10),
}
_FROM_MATH = "sin cos tan asin acos atan atan2 sinh cosh tanh sqrt exp log log10 pow ceil floor fabs"
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in _FROM_MATH.split()},
    "ln": math.log,
    "power": math.pow,
    "abs": math.fabs,
    "min": min,
    "max": max,
    "sign": lambda *values: math.copysign(*values) if len(values) == 2 else math.copysign(1, *values),
    "pi": lambda: math.pi,
    "twopi": lambda: math.tau,
    "e": lambda: math.e,
    "radtodeg": lambda: math.degrees(1),
    "degtorad": lambda: math.radians(1),
}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.Mod: math.fmod,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Invert: operator.not_,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.And: all,
    ast.Or: any,
}


@lru_cache(maxsize=4096)
def evaluate(text: str) -> float:
    """The value of an expression. Raises ValueError with the reason if it has none."""
    if len(text) > _LONGEST:
        raise ValueError(f"it has over {_LONGEST:,} characters")
    if not text.isascii() or re.search(r"[#'\"\\;\0]", text):
        raise ValueError("it holds a character that is no part of arithmetic")
    names = {word.lower(): word for word in re.findall(r"\w+", text)}

    def respelled(match: re.Match[str]) -> str:
        if match[1] and match[1] not in _FUNCTIONS and match[1] not in _CONSTANTS:
            raise ValueError(f"{names.get(match[1], match[1])} is no constant and no known function")
        return match[1] or (f" {float(match[2])!r} " if match[2] else _SPELLINGS.get(match[0], " "))

    try:
        value = _value(ast.parse(_WORD.sub(respelled, text.lower()).strip(), mode="eval").body)
    except (SyntaxError, TypeError, KeyError, RecursionError, MemoryError):
        raise ValueError("it is no well-formed expression") from None
    except ArithmeticError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError("its value is not finite")
    return value


def _value(node: ast.expr) -> float:
    match node:
        case ast.Constant(float(number)):
            return number
        case ast.Name(name):
            return _CONSTANTS[name]
        case ast.Call(ast.Name(name), arguments, []):
            return float(_FUNCTIONS[name](*map(_value, arguments)))
        case ast.UnaryOp(sign, operand):
            return float(_OPERATORS[type(sign)](_value(operand)))
        case ast.BinOp(left, sign, right):
            return float(_OPERATORS[type(sign)](_value(left), _value(right)))
        case ast.BoolOp(sign, operands):
            return float(_OPERATORS[type(sign)](map(_value, operands)))
        case ast.Compare(left, signs, operands):
            # As in C, a < b < c compares the truth of a < b with c.
            value = _value(left)
            for comparison, operand in zip(signs, operands, strict=True):
                value = float(_OPERATORS[type(comparison)](value, _value(operand)))
            return value
    raise SyntaxError

"""Describes SciPy's distributions for files, and makes them again.

A classic one has a name and arguments. Those added in SciPy 1.15, such as exp(Normal(mu=0,
sigma=2)), have only their repr, which is a formula that makes them. It is read here without `eval`,
since it may come from a file.
"""

import ast
import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}
_IN_SCIPY = (
    *("Normal", "Uniform", "Logistic", "Mixture"),
    *("truncate", "exp", "log", "order_statistic"),
)
_PROBED_SHARES = np.array([0.01, 0.3, 0.7, 0.99])


def is_random_variable(value: Any) -> bool:
    return hasattr(value, "icdf") and hasattr(value, "support") and not isinstance(value, type)


def is_discrete(variable: Any) -> bool:
    return any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__)


@functools.cache
def _maker(name: str) -> Any:
    from scipy import stats

    if name in _IN_SCIPY:
        return getattr(stats, name)
    if name == "StandardNormal":
        return stats.Normal
    if plain := {"abs": abs, "np.float64": float, "array": np.array}.get(name):
        return plain
    # make_distribution names a class after its family, as in LogNormal, StudentT or Gamma.
    renamed = getattr(stats._distribution_infrastructure, "_distribution_names", {})
    for key, family in vars(stats).items():
        if isinstance(family, stats.rv_continuous) and renamed.get(key, key.capitalize()) == name:
            return stats.make_distribution(family)
    raise ValueError(f"SciPy has no distribution {name!r}")


def _built(node: ast.expr) -> Any:
    match node:
        case ast.Constant(int() | float() as number):
            return float(number)
        case ast.Name("inf"):
            return np.inf
        case ast.List(items):
            return [_built(item) for item in items]
        case ast.UnaryOp(sign, operand):
            return _OPERATORS[type(sign)](_built(operand))
        case ast.BinOp(left, sign, right):
            return _OPERATORS[type(sign)](_built(left), _built(right))
        case ast.Call(function, arguments, keywords):
            named = {str(keyword.arg): _built(keyword.value) for keyword in keywords}
            return _maker(ast.unparse(function))(*map(_built, arguments), **named)
    raise ValueError(f"{ast.unparse(node)} is no part of a distribution")


def variable_from(text: str) -> Any:
    try:
        return _built(ast.parse(text, mode="eval").body)
    except (SyntaxError, LookupError, AttributeError, TypeError, ArithmeticError) as error:
        raise ValueError(f"this version of SciPy cannot make the distribution {text}") from error


def text_of(value: Any) -> str | None:
    """None unless it is a random variable that `variable_from` gives back."""
    if not is_random_variable(value):
        return None
    with np.printoptions(floatmode="unique"):
        text = " ".join(repr(value).split())
    try:
        again = variable_from(text)
    except ValueError:
        return None
    # A user's own class may have the name of one of SciPy's.
    same = np.allclose(again.icdf(_PROBED_SHARES), value.icdf(_PROBED_SHARES), rtol=1e-12, atol=0)
    return text if same else None


def named_in_scipy(name: str, args: list[Any], keywords: dict[str, Any]) -> Any:
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"SciPy has no distribution {name!r}")
    return family(*args, **keywords)


def is_named_in_scipy(distribution: Any) -> bool:
    """Whether its name and its arguments are enough to make it again."""
    from scipy import stats

    family = getattr(distribution, "dist", None)
    return family is not None and type(getattr(stats, str(family.name), None)) is type(family)


class _Written(NamedTuple):
    text: str

    def __reduce__(self) -> tuple[Any, ...]:
        return variable_from, (self.text,)


def picklable(values: Mapping[Any, Any]) -> dict[Any, Any]:
    """Most of SciPy's random variables hold local functions, which pickle refuses."""
    return {key: _Written(text) if (text := text_of(one)) else one for key, one in values.items()}

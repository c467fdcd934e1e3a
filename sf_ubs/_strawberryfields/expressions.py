"""Evaluate the parameters of operations, which may depend on free parameters and on readings."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import sympy
from strawberryfields.parameters import FreeParameter, MeasuredParameter, par_evaluate


@lru_cache(maxsize=1024)
def _compiled(expression: Any, symbols: tuple[Any, ...]) -> Callable[..., Any]:
    """Turn an expression into a function, which the host does anew for each evaluation."""
    return sympy.lambdify(symbols, expression, "numpy")


def evaluated(parameter: Any) -> Any:
    """Return the value of a parameter, as `par_evaluate` does."""
    if isinstance(parameter, float | int | str | list):
        return parameter
    if not isinstance(parameter, sympy.Expr):
        return par_evaluate(parameter)
    if not (symbols := tuple(parameter.atoms(MeasuredParameter, FreeParameter))):
        return par_evaluate(parameter)
    return _compiled(parameter, symbols)(*(symbol._eval_evalf(None) for symbol in symbols))

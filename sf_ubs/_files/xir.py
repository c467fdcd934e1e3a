"""Read a program in the language XIR, and keep each statement's line number for error messages.

Strawberry Fields' conversion turns arithmetic on names into text, losing brackets, and drops `inv`.
So this module parses with the grammar of the `xir` package, and evaluates each statement to numbers
where it is applied.
"""

import cmath
import math
import operator
import re
from collections.abc import Callable, Iterable
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import lark
import xir

from sf_ubs import _checks
from sf_ubs._errors import InvalidInputError
from sf_ubs._files import script
from sf_ubs._files.messages import Place, is_bad_input, located, note
from sf_ubs._files.script import FEED_FORWARD, MOST_MODES, OPTIONS, TIME_DOMAIN, Script, Statement
from sf_ubs._files.text import plain

# `sf.save` writes some arguments of Catstate and GKP as bare words, which XIR would take for free
# parameters. They have no effect here, so they are removed.
_SAVED_WORDS = re.compile(
    r"(Catstate\(.*?), (?:complex|real), [^,()\n]+, \d+\)|(GKP\(.*?), (?:complex|real), square\)"
)
_FUNCTIONS = "sqrt exp log sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh".split()  # noqa: SIM905
# `sf.save` writes SymPy's powers, which XIR lacks. These rules add them, with -a**b = -(a**b).
_POWERS = """
%import common.FLOAT
%override int_: INT
%override float_: FLOAT
%override ?atom: primary | primary "**" atom -> power | "-" atom -> neg | "+" atom
?primary: int_ | float_ | imag_ | name -> var | "(" expr ")" | name "(" expr ")" -> math_op | PI
"""
# These rules admit π and trailing commas, which people type by habit from papers and from Python.
_HABITS = """
%override PI: "pi" | "π"
%override array: "[" (val ("," val)* ","?)? "]"
%override wire_list: (wire | range_) ("," (wire | range_))* ","?
"""


def read_xir(path: Path, text: str, values: dict[str, Any]) -> Script:
    """Return the program in `text`, with `values` for its free parameters.

    Each call of a gate that the file defines is replaced by that gate's body.
    """
    script.note_decimal_commas(path, re.sub("//.*", "", text))
    text = _SAVED_WORDS.sub(r"\1\2)", text)
    try:
        tree: Any = _parser().parse(text, start="program")
    except lark.UnexpectedInput as error:
        token = str(getattr(error, "token", None) or getattr(error, "char", ""))
        raise Place(path, error.line).error(
            f"syntax error: unexpected {repr(token) if token else 'end of file'}. An XIR statement "
            "looks like 'Sgate(0.5) | [0];'."
        ) from None
    *includes, circuit = tree.children
    for include in includes:
        note(f"{Place(path, include.meta.line)}: 'use' is skipped, as Strawberry Fields skips it.")
    return _Reader(path, values).read(circuit)


def parameter_value(name: str, text: str) -> Any:
    """Return the number or list that `--param` gives. It is read as XIR, for Blackbird too."""
    try:
        value = evaluated(plain(text), {})
        if isinstance(value, list):
            _checks.finite_array(value, name)
        return value
    except Exception as error:
        if not is_bad_input(error):
            raise
        raise InvalidInputError(
            f"--param {name} must be a number such as 0.5, pi/4 or 0.1+0.2j, or rows such as "
            f"[[0, 1], [1, 0]], got {text!r}."
        ) from None


def evaluated(text: str, scope: dict[str, Any]) -> Any:
    """Return the value of an expression, with the usual order of operations."""
    try:
        return _Evaluator(scope).value(_parser().parse(text, start="val"))
    except lark.UnexpectedInput:
        raise InvalidInputError(
            "this expression cannot be read. Write its value instead."
        ) from None


@cache
def _parser() -> lark.Lark:
    return lark.Lark(
        resources.files("xir").joinpath("xir.lark").read_text("utf-8") + _POWERS + _HABITS,
        start=["program", "val"],
        parser="lalr",
        maybe_placeholders=True,
        propagate_positions=True,
    )


def _arithmetic(operation: Callable[..., complex]) -> Any:
    """Return a rule of `_Evaluator` that applies `operation` to numbers, and refuses arrays."""
    return lambda self, operands: operation(*map(_number, operands))


class _Evaluator(xir.Transformer):
    """This transformer gives a number for every expression. Its rules have the grammar's names."""

    add = _arithmetic(operator.add)
    sub = _arithmetic(operator.sub)
    prod = _arithmetic(operator.mul)
    div = _arithmetic(operator.truediv)
    neg = _arithmetic(operator.neg)
    # Powers are taken in floating point, so that a tower of integers overflows at once.
    power = _arithmetic(lambda base, exponent: (1.0 * base) ** exponent)

    def __init__(self, scope: dict[str, Any], place: Place | None = None) -> None:
        super().__init__()
        self._place = place
        self._scope = {"pi": math.pi, **scope}

    def value(self, tree: Any) -> Any:
        """Return the value of a parsed expression or statement."""
        try:
            return self.transform(lark.Tree("array", [tree]))[0]
        except lark.exceptions.VisitError as error:
            if isinstance(error.orig_exc, ZeroDivisionError):
                raise InvalidInputError("division by zero.") from None
            if isinstance(error.orig_exc, OverflowError):
                raise InvalidInputError("a number is too large.") from None
            raise error.orig_exc from None

    def var(self, names: list[str]) -> Any:
        """Return a name's value, or raise an error that says why it has none.

        In an XIR file, such a name is a measured value like q0, or a parameter that was not given.
        """
        if names[0] in self._scope:
            return self._scope[names[0]]
        if self._place is None:
            raise InvalidInputError(f"{names[0]} is not defined.")
        if re.fullmatch(r"q\d+", names[0]):
            raise self._place.error(FEED_FORWARD)
        raise script.missing_values(self._place, names[:1])

    def PI(self, token: Any) -> float:
        return math.pi

    def float_(self, digits: list[str]) -> float:
        return float(digits[0])

    def imag_(self, size: list[float]) -> complex:
        return complex(0, size[0])

    def math_op(self, operands: list[Any]) -> complex:
        name = re.sub("^arc", "a", operands[0])
        argument = _number(operands[1])
        if name in ("abs", "Abs"):
            return abs(argument)
        if name not in _FUNCTIONS:
            known = ", ".join(_FUNCTIONS)
            raise InvalidInputError(f"unknown function {operands[0]}. Use one of abs, {known}.")
        try:
            return getattr(cmath if isinstance(argument, complex) else math, name)(argument)
        except ValueError:
            raise InvalidInputError(
                f"{operands[0]}({argument}) has no finite real value."
            ) from None

    def range_(self, ends: list[str]) -> range:
        if float(ends[1]) > MOST_MODES:
            raise InvalidInputError(
                f"modes must be below {MOST_MODES:,}, got {ends[0]}..{ends[1]}."
            )
        return super().range_(ends)


def _number(value: Any) -> complex:
    """Return an operand of arithmetic unchanged, and refuse an array."""
    if isinstance(value, list):
        raise InvalidInputError("XIR has no arithmetic on arrays. Write out each entry.")
    return value


class _Reader:
    """This reader turns the parsed tree of an XIR program into a script."""

    def __init__(self, path: Path, values: dict[str, Any]) -> None:
        self._path = path
        self._scope = dict(values)
        self._gates: dict[str, Any] = {}

    def read(self, circuit: Any) -> Script:
        program = Script([self._path])
        self._gates = self._by_name("gate", circuit.find_data("gate_def"))
        options = self._by_name("option", _entries(circuit, "script_options"))
        constants = self._by_name("constant", _entries(circuit, "constants"))
        # These two loops only refuse names that are given twice.
        for keywords in circuit.find_data("params_dict"):
            self._by_name("argument", keywords.children)
        for gate in self._gates.values():
            for noun, names in zip(("parameter", "wire"), gate.children[1:3]):
                self._by_name(noun, names.children if names else [])
        if "_type_" in options and _name(options["_type_"].children[1]) == "tdm":
            raise self._place(options["_type_"]).error(TIME_DOMAIN)
        for name, entry in constants.items():
            self._scope[name] = self._value(entry, self._scope)[1]
        for name, entry in options.items():
            if name in ("target", "_target_"):
                program.target = _name(entry.children[1])
            elif name in OPTIONS:
                program.options[name] = self._value(entry, self._scope)[1]
            elif name != "_name_":
                program.options[name] = None
        for node in circuit.children:
            if node.data == "application_stmt":
                program.add(self._applied(node, self._scope, ()))
        program.parameters = set(map(_name, circuit.find_data("var"))) - constants.keys()
        return program

    def _by_name(self, noun: str, nodes: Iterable[Any]) -> dict[str, Any]:
        """Return the nodes by name, and refuse a name that is given twice."""
        ordered = sorted(nodes, key=lambda node: node.meta.line)
        script.refuse_repeats(noun, ((_name(node), self._place(node)) for node in ordered))
        return {_name(node): node for node in ordered}

    def _place(self, node: Any) -> Place:
        return Place(self._path, node.meta.line)

    def _value(self, node: Any, scope: dict[str, Any]) -> Any:
        """Evaluate `node` with the names in `scope`, and add its file and line to any error."""
        place = self._place(node)
        with located(place):
            return _Evaluator(scope, place).value(node)

    def _applied(
        self, node: Any, scope: dict[str, Any], callers: tuple[str, ...]
    ) -> list[Statement]:
        """Return the statements that `node` stands for.

        A call of a gate that the file defines gives that gate's body, moved to the call's modes.
        `callers` names the gates whose bodies are being expanded, so that recursion is refused.
        """
        parsed = self._value(node, scope)
        place = self._place(node)
        if parsed.ctrl_wires:
            raise place.error("'ctrl' has no meaning for optical modes. Remove it.")
        given = parsed.params
        arguments, keywords = ([], given) if isinstance(given, dict) else (given, {})
        modes = list(parsed.wires)
        call = Statement(parsed.name, arguments, keywords, modes, place, parsed.is_inverse)
        if call.name not in self._gates:
            return [call]
        if call.name in callers:
            raise place.error(f"{call.name} calls itself.")
        _, parameters, wires, *body = self._gates[call.name].children
        names = [_name(parameter) for parameter in parameters.children] if parameters else []
        parameter_values = call.keywords or dict(zip(names, call.arguments))
        if len(call.arguments) > len(names) or sorted(parameter_values) != sorted(names):
            signature = f"{call.name}({', '.join(names)})" if names else call.name
            raise call.place.error(f"{call.name} must be called as {signature}.")
        expanded = Script([])
        for step in body:
            expanded.add(self._applied(step, self._scope | parameter_values, (*callers, call.name)))
        if wires:
            return call.moved(expanded.statements, self._value(wires, {}))
        # A gate that declares no wires acts on the wires from 0 to the highest in its body.
        used = script.modes_used(expanded.statements)
        last = max((wire for wire in used if isinstance(wire, int)), default=0)
        if last >= MOST_MODES:
            raise place.error(f"modes must be below {MOST_MODES:,}, got {last}.")
        return call.moved(expanded.statements, range(last + 1))


def _name(node: Any) -> str:
    """Return the first word in the parse tree `node`, which is the name of what it defines."""
    # A long expression would exhaust the recursion of lark's `scan_values`.
    waiting = [node]
    while waiting:
        if isinstance(first := waiting.pop(), lark.Tree):
            waiting += reversed(first.children)
        elif first is not None:
            return str(first)
    return ""


def _entries(circuit: Any, block: str) -> list[Any]:
    """Return the entries of all the program's blocks of one kind, such as its constants."""
    return [entry for node in circuit.find_data(block) for entry in node.children]

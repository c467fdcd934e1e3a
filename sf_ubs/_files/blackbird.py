"""Read Blackbird with its own parser, keeping each statement's line.

The parser is strict about white space, so it gets tidied lines. Template values are written into
those lines, because the parser's templates fail inside functions and arrays.
"""

import math
import os
import re
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import antlr4
import numpy as np
from antlr4.error.ErrorListener import ErrorListener
from blackbird import BlackbirdListener, RegRefTransform, auxiliary
from blackbird.blackbirdLexer import blackbirdLexer
from blackbird.blackbirdParser import blackbirdParser

from sf_ubs._errors import InvalidInputError
from sf_ubs._files import script
from sf_ubs._files.messages import Place, ProgramError, is_bad_input, located, note
from sf_ubs._files.script import FEED_FORWARD, TIME_DOMAIN, Script, Statement
from sf_ubs._files.text import read_text
from sf_ubs._files.xir import evaluated

_CODE = re.compile(r'(?:[^#"]+|"[^"]*"?)*')
_TEMPLATE = re.compile(r"\{ ?([A-Za-z]\w*) ?\}")
# `sf.save` writes these spellings, which the parser does not take back.
_QUOTED_TEMPLATE = re.compile(r'"([^"{]*\{\w+\}[^"]*)"')
_PRIVATE_NAME = re.compile(r"^_(Delete|New_modes)\b")
_WHOLE_ARGUMENT = re.compile(rf"(?<=[(,=]) ?{_TEMPLATE.pattern} ?(?=[,)].*\|)")
_HINTS = {
    r"^name ": "A name has only letters, digits and _, and begins with a letter.",
    r"(?<![\w.])(\.\d|\d+\.(?!\d))": "Write digits on both sides of a point, as in 0.5 and 1.0.",
}
# People type these by habit from Python and from papers. The values are the parser's spellings.
_HABITS = {
    r"(?<!\w)π(?!\w)": "pi",
    r"(?<=[^\[, ]) ?, (?=\])": "",
    r"^(version \d+)$": r"\1.0",
    # `sf.save` writes this list in a place where Blackbird takes none.
    r'^GKP\((\[.*\]), ([^,=]+), ([^,=]+), "\w+", "square"\)': (
        r"GKP(state=\1, epsilon=\2, ampl_cutoff=\3)"
    ),
}
_INDENT = "    "


class _Line(NamedTuple):
    """A line has its tidied `code` for the parser, and its `written` form for messages."""

    code: str
    place: Place
    written: str


def read_blackbird(path: Path, text: str, values: dict[str, Any]) -> Script:
    """Return the program, with `values` for its templates and its includes written out."""
    return _expanded(_tidy_lines(path, text), values, ())


def _tidy_lines(path: Path, text: str) -> list[_Line]:
    """Return the lines that hold code, indented only inside an array or a loop."""
    lines = []
    block_depth = None
    codes = [_CODE.findall(raw)[0].expandtabs(4).rstrip() for raw in text.split("\n")]
    script.note_decimal_commas(path, "\n".join(codes))
    for number, code in enumerate(codes, 1):
        if not code:
            continue
        written = code.strip()
        depth = len(code) - len(written)
        code = " ".join(code.split())
        if not code.startswith("include"):
            code = re.sub(", ?", ", ", code)
            code = _PRIVATE_NAME.sub(lambda name: name[1][:3], code)
            for habit, spelling in _HABITS.items():
                code = re.sub(habit, spelling, code)
        if block_depth is not None and depth > block_depth:
            code = _INDENT + code
        else:
            block_depth = depth if code.startswith("for ") or code.endswith("=") else None
        lines.append(_Line(code, Place(path, number), written))
    if not lines:
        raise Place(path).error("the file is empty but for comments.")
    return lines


def _expanded(lines: list[_Line], values: dict[str, Any], callers: tuple[str, ...]) -> Script:
    """Parse a program, and replace each call of an included program by its statements."""
    templates = _templates(lines)
    if missing := [name for name in templates if name not in values]:
        raise script.missing_values(templates[missing[0]], missing)
    filled = []
    for line in lines:
        with located(line.place):
            code = _with_values(line.code, values)
        filled += [line._replace(code=row) for row in code.split("\n")]
    reader = _Reader(filled, values)
    target = reader.read()
    files = [lines[0].place.path]
    library: dict[str, list[_Line]] = {}
    _collect_includes(lines, library, files)
    program = Script(files, [], set(templates), target["name"], target["options"])
    for call in reader.calls.statements:
        program.add(_called(call, library[call.name], callers) if call.name in library else [call])
    return program


def _collect_includes(lines: list[_Line], library: dict[str, Any], files: list[Path]) -> None:
    """Add the lines of each included program to `library` by name, and its path to `files`."""
    for code, place, _ in lines:
        match = re.fullmatch(r'include ?"(.*)"', code)
        if match is None or (path := (place.path.parent / match[1]).resolve()) in files:
            continue
        if not os.path.isfile(path):
            raise place.error(f"the included file {path} does not exist.")
        files.append(path)
        included = _tidy_lines(path, read_text(path))
        name = included[0].code.removeprefix("name ")
        if name in library:
            first = library[name][0].place.path
            raise place.error(f"{first} and {path} are both named {name}. Rename one.")
        library[name] = included
        _collect_includes(included, library, files)


def _called(call: Statement, lines: list[_Line], callers: tuple[str, ...]) -> list[Statement]:
    """Return an included program's statements, moved to the modes of `call`."""
    if call.name in callers:
        raise call.place.error(f"{call.name} calls itself.")
    names = sorted(_templates(lines))
    if call.arguments or sorted(call.keywords) != names:
        wanted = ", ".join(f"{name}=..." for name in names)
        raise call.place.error(f"{call.name} must be called as {call.name}({wanted}).")
    body = _expanded(lines, call.keywords, (*callers, call.name)).statements
    return call.moved(body, sorted(script.modes_used(body)))


def _templates(lines: list[_Line]) -> dict[str, Place]:
    """Return the place where each template parameter is first used."""
    places: dict[str, Place] = {}
    for code, place, _ in lines:
        for name in _TEMPLATE.findall(code):
            places.setdefault(name, place)
    return places


def _with_values(code: str, values: dict[str, Any]) -> str:
    """Write the values of the template parameters into a line.

    An array that is a whole argument becomes its name in quotes, which `_Reader` looks up.
    """

    def saved(match: re.Match[str]) -> str:
        """Evaluate a formula that `sf.save` has quoted. It is SymPy's, so -a**b is -(a**b)."""
        if _TEMPLATE.fullmatch(match[1]):
            return match[1]
        scope = {"I": 1j, "E": math.e} | {f"_{name}": value for name, value in values.items()}
        return _literal(evaluated(_TEMPLATE.sub(r"_\1", match[1]), scope))

    def argument(match: re.Match[str]) -> str:
        return f'"<{match[1]}>"' if np.ndim(values[match[1]]) else match[0]

    def literal(match: re.Match[str]) -> str:
        if np.ndim(values[match[1]]) > 1 and code != _INDENT + match[0]:
            raise InvalidInputError(
                f"{match[0]} is an array. Make it a whole argument, or put it alone on an indented "
                "line below 'complex array NAME ='."
            )
        return _literal(values[match[1]])

    return _TEMPLATE.sub(literal, _WHOLE_ARGUMENT.sub(argument, _QUOTED_TEMPLATE.sub(saved, code)))


def _literal(value: Any) -> str:
    """Write a value as Blackbird: a number in brackets, a list, or the rows of an array."""
    if np.ndim(value) == 0:
        return f"({np.asarray(value).item()!r})"
    if np.ndim(value) == 1:
        return f"[{', '.join(map(_literal, value))}]"
    return f"\n{_INDENT}".join(", ".join(map(_literal, row)) for row in value)


def _explanation(error: Exception) -> str:
    """Put an error of the parser, or of NumPy below it, into words about the file."""
    if isinstance(error, KeyError):
        return f"name {error} is not defined"
    if "negative integer powers" in str(error):
        return (
            "Blackbird cannot divide by a calculated integer, or raise an integer to a negative "
            "power. Give an integer in that divisor or power a decimal point."
        )
    if isinstance(error, FloatingPointError):
        fault, _, function = str(error).partition(" encountered in ")
        if fault == "overflow":
            return "a number is too large."
        if (fault, function) == ("divide by zero", "power"):
            return "division by zero."
        return f"this {function} has no finite real value."
    if "Symbol" in str(error):
        return FEED_FORWARD
    # The parser's line numbers count the tidied lines.
    return re.sub(r"^Blackbird SyntaxError \(.*?\): ", "", str(error))


def _refuse_overflow(context: Any) -> None:
    """Refuse a product or a power that would wrap around Blackbird's integers of 64 bits."""
    for child in context.getChildren():
        if "*" in child.getText() and child.getChildCount():
            _refuse_overflow(child)
    power = isinstance(context, blackbirdParser.PowerLabelContext)
    if power or (isinstance(context, blackbirdParser.MulLabelContext) and context.TIMES()):
        a, b = map(auxiliary._expression, context.expression())
        whole = all(isinstance(value, int | np.integer) for value in (a, b))
        if whole and abs(np.float64(a) ** b if power else float(a) * b) >= 2**63:
            raise InvalidInputError(
                f"{context.getText()} is too large for Blackbird's integers. Give one of its "
                "numbers a decimal point."
            )


def _is_whole(value: Any) -> bool:
    entries = np.ravel(np.real(value)).tolist()
    return all(isinstance(entry, int | float) and entry % 1 == 0 for entry in entries)


class _Reader(BlackbirdListener, ErrorListener):
    """This listener collects the statements, and refuses what Blackbird's would misread."""

    def __init__(self, lines: list[_Line], values: dict[str, Any]) -> None:
        super().__init__()
        self._arrays = {f"<{name}>": value for name, value in values.items()}
        self._lines = lines
        self.place = Place(lines[0].place.path)
        self.calls = Script([])

    def read(self) -> dict[str, Any]:
        """Parse the lines into `calls`, and return the name and the options of the target."""
        text = "".join(f"{line.code}\n" for line in self._lines)
        lexer = blackbirdLexer(antlr4.InputStream(text))
        parser = blackbirdParser(antlr4.CommonTokenStream(lexer))
        for recognizer in (lexer, parser):
            recognizer.removeErrorListeners()
            recognizer.addErrorListener(self)
        try:
            with np.errstate(all="raise", under="ignore"):
                antlr4.ParseTreeWalker().walk(self, parser.start())
        except Exception as error:
            if isinstance(error, ProgramError) or not is_bad_input(error):
                raise
            raise self.place.error(_explanation(error)) from error
        return self.program.target

    def syntaxError(self, recognizer: Any, token: Any, line: int, *details: Any) -> NoReturn:
        code, place, written = self._lines[min(line, len(self._lines)) - 1]
        for index, keyword in enumerate(("name", "version")):
            if line == index + 1 and not code.startswith(f"{keyword} "):
                raise place.error(
                    "syntax error: a Blackbird program begins with the lines 'name NAME' and "
                    f"'version 1.0', got {written!r}"
                )
        unexpected = "end of line"
        if token is not None and token.type not in (blackbirdLexer.NEWLINE, token.EOF):
            unexpected = repr(token.text) if token.text.strip() else "indent"
        hint = next((f". {hint}" for sign, hint in _HINTS.items() if re.search(sign, code)), "")
        raise place.error(f"syntax error: unexpected {unexpected} in {written!r}{hint}")

    def enterEveryRule(self, context: Any) -> None:
        self.place = self._lines[min(context.start.line, len(self._lines)) - 1].place

    def exitInclude(self, context: Any) -> None:
        """Leave includes to `_expanded`, since Blackbird gets the modes of a second call wrong."""

    def exitDeclaretype(self, context: Any) -> None:
        if context.programtype().getText() == "tdm":
            raise self.place.error(TIME_DOMAIN)

    def enterArguments(self, context: Any) -> None:
        names = [(keyword.NAME().getText(), self.place) for keyword in context.kwarg()]
        script.refuse_repeats("argument", names)

    def exitForloop(self, context: Any) -> None:
        self.enterEveryRule(context)
        if context.rangeval():
            ends = context.rangeval().getText()
            numbers = [float(end) for end in ends.split(":")]
            if numbers[2:] == [0]:
                raise self.place.error(f"the range {ends} has a step of 0.")
            if numbers[0] >= numbers[1]:
                note(f"{self.place}: the range {ends} is empty, so this loop does nothing.")
                self._in_for = False
                return
        super().exitForloop(context)

    def exitPowerLabel(self, context: Any) -> None:
        if context.getText().startswith("-"):
            note(f"{self.place}: Blackbird reads -a**b as (-a)**b. Add brackets to say which.")

    def exitExpressionvar(self, context: Any) -> None:
        _refuse_overflow(context)
        super().exitExpressionvar(context)
        self._refuse_rounding(context, [context.expression()] if context.expression() else [])

    def exitArrayvar(self, context: Any) -> None:
        rows = [row.expression() for row in context.arrayval().arrayrow()]
        for row in rows:
            self.enterEveryRule(row[0])
            if len(row) != len(rows[0]):
                raise self.place.error(
                    f"this row has {len(row)} entries, the first has {len(rows[0])}."
                )
        self.enterEveryRule(context)
        if not rows:
            raise self.place.error("the array has no rows. Indent each on a line below.")
        _refuse_overflow(context)
        self._refuse_rounding(context, [entry for row in rows for entry in row])
        super().exitArrayvar(context)

    def _refuse_rounding(self, context: Any, entries: list[Any]) -> None:
        """Refuse an entry that its declared type would round, or rob of its imaginary part."""
        declared = context.vartype().getText()
        if declared in ("int", "float"):
            for value in map(auxiliary._expression, entries):
                if np.any(np.imag(value)) or (declared == "int" and not _is_whole(value)):
                    raise self.place.error(f"{value} is not of the declared type {declared}.")

    def exitStatement(self, context: Any) -> None:
        self.enterEveryRule(context)
        if not self._in_for:
            _refuse_overflow(context)
        super().exitStatement(context)
        # A loop's statement adds nothing until the loop runs.
        if self.program.operations:
            call = self.program.operations.pop()
            arguments = list(map(self._resolved, call.get("args", [])))
            keywords = {key: self._resolved(value) for key, value in call.get("kwargs", {}).items()}
            modes = list(map(int, call["modes"]))
            self.calls.add([Statement(call["op"], arguments, keywords, modes, self.place)])

    def _resolved(self, value: Any) -> Any:
        """Return an argument, or the array that it names, and refuse a measured value."""
        if isinstance(value, RegRefTransform):
            raise self.place.error(FEED_FORWARD)
        return self._arrays.get(value, value) if isinstance(value, str) else value

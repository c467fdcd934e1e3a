"""What the names of a table's columns mean, and which column belongs to which detector."""

import re
from collections import Counter
from collections.abc import Sequence

from sf_ubs._checks import Array, show
from sf_ubs._files.fields import number
from sf_ubs._files.messages import Place, ProgramError
from sf_ubs._files.shots import Shots
from sf_ubs._files.time_tags import refuse_tag_names

Group = tuple[int, ...]

_MODE = re.compile(r"(?:(?:q|m|q?mode)[ _#-]*)?[\[(]?(\d{1,9})[\])]?", re.I | re.A)
_ROLES = {
    "index": r"|#|unnamed: [\d.]+|index|idx|id|n[or]\.?"
    r"|(shot|sample|trial|event|row)[ _]?(#|id|index|n[or]\.?|num|number)?",
    "count": r"counts?|occurrences?|freq|frequency|multiplicity|size|n",
    "pattern": r"patterns?|outcomes?|bits|bit[ _]?strings?",
    "share": r"proportions?|fractions?|probability|probabilities",
}
# The number or the lone letter by which names such as det1 and `port B` make a series.
_SERIAL = re.compile(r"(.*?)(\d{1,9}|(?<![a-z])[a-z]$)(\D*)")
_RENAME = "Name each column after its mode: q0, q1, ..."


def modes_in(name: str) -> Group | None:
    """The modes that a name such as q0 or q0+q2 gives, in ascending order."""
    found = [_MODE.fullmatch(part.strip()) for part in name.split("+")]
    return tuple(sorted(int(each[1]) for each in found if each)) if all(found) else None


def label_of(group: Group, prefix: str = "q") -> str:
    """The name of a detector's column."""
    return "+".join(f"{prefix}{mode}" for mode in group)


def role_of(name: str) -> str | None:
    """The role is "mode" or a key of `_ROLES`, or None for a name that says nothing."""
    if modes_in(name):
        return "mode"
    return next((role for role, words in _ROLES.items() if re.fullmatch(words, name, re.I)), None)


def roles_of(header: Place, names: Sequence[str]) -> list[str | None]:
    """Each name gets its role among the others. Names that show a table of no shots are refused."""
    roles = [role_of(name) for name in names]
    if "share" in roles:
        raise ProgramError(
            header,
            f"the column {show(names[roles.index('share')])} does not say how many shots there "
            "were. Give whole counts under the name 'count', as pandas' value_counts does without "
            "normalize.",
        )
    if len(names) == 1:
        # A lone column holds the readings, though it be named `counts` or `shot`.
        return [None] if roles[0] in ("index", "count") else roles
    if "mode" not in roles:
        refuse_tag_names(header, names)
    if None in roles:
        # Among other letters, N may be the next detector.
        roles = [None if name.lower() == "n" else role for name, role in zip(names, roles)]
    if roles.count("count") > 1:
        raise unclear_names(header, names)
    return roles


def unclear_names(header: Place, names: Sequence[str]) -> ProgramError:
    """This is the error for a header that does not tell the detectors from the counts."""
    return ProgramError(
        header,
        f"the names {show(names)} leave unclear which columns are detectors, and whether this is "
        "a histogram. Name the detectors' columns q0, q1, ..., and only a histogram's counts "
        "'count'.",
    )


def ends_in_group_sizes(names: Sequence[str]) -> bool:
    """pandas' `groupby(...).size()` puts a 0 after the detectors' names, as in `ch0,ch1,0`."""
    detectors = [name for name in names[:-1] if role_of(name) != "index"]
    are_words = all(number(name) is None and role_of(name) != "count" for name in detectors)
    return bool(detectors) and are_words and names[-1] == "0"


def are_serial(names: Sequence[str]) -> bool:
    """Names such as `A B` or `det1 det2 count` are a series, which a sentence hardly is."""
    others = [name for name in names if role_of(name) is None]
    return len(others) > 1 and all(_SERIAL.fullmatch(name.lower()) for name in others)


def named_groups(shots: Shots) -> list[Group] | None:
    """The modes of each column, or None if the columns are to be taken in the file's order."""
    names = shots.names or ()
    groups = [group for name in names if (group := modes_in(name))]
    if not groups:
        _require_order(shots, names)
        return None
    if len(groups) < len(names):
        other = next(name for name in names if not modes_in(name))
        raise ProgramError(
            shots.header,
            f"the column {show(other)} names no mode, but others do. Remove it, or name it after "
            "its mode, as in q0. A histogram's counts are named 'count', and row numbers 'index'.",
        )
    ((mode, times),) = Counter(mode for group in groups for mode in group).most_common(1)
    if times > 1:
        same = [name for name, group in zip(names, groups) if mode in group]
        raise ProgramError(
            shots.header, f"mode {mode} is named more than once, in {show(same)}. Keep one column."
        )
    return groups


def _require_order(shots: Shots, names: Sequence[str]) -> None:
    """Refuse names without modes that suggest another order than the file's."""
    seen: set[str] = set()
    latest: dict[tuple[str, str, bool], tuple[str, str]] = {}
    for name in names:
        if name.lower() in seen:
            raise ProgramError(shots.header, f"the column {show(name)} is repeated. {_RENAME}")
        seen.add(name.lower())
        if match := _SERIAL.fullmatch(name.lower()):
            series, rank = (match[1], match[3], match[2].isdigit()), match[2].zfill(9)
            if series in latest and rank < latest[series][0]:
                raise ProgramError(
                    shots.header,
                    f"{show(latest[series][1])} stands before {show(name)}, and neither names a "
                    f"mode, so the order of the detectors is unclear. {_RENAME}",
                )
            latest[series] = rank, name


def columns_for(shots: Shots, groups: Sequence[Group]) -> Array:
    """The readings with one column for each detector, given the modes that each one sees."""
    wanted = [tuple(sorted(group)) for group in groups]
    named, width = named_groups(shots), shots.readings.shape[1]
    if named is None and width != len(wanted):
        raise ProgramError(
            shots.header,
            f"too {'few' if width < len(wanted) else 'many'} columns: there are {width}, and "
            f"the detectors are {len(wanted)} ({labels_of(wanted)}). Give one column for each "
            "detector and one row for each shot, under a header such as q0,q1 or q0,q1,count.",
        )
    if named is None or named == wanted:
        return shots.readings
    if sorted(named) != sorted(wanted):
        raise ProgramError(shots.header, _mismatch(named, wanted))
    return shots.readings[:, [named.index(group) for group in wanted]]


def _mismatch(named: list[Group], wanted: list[Group]) -> str:
    faults = []
    if missing := sorted(set(wanted) - set(named)):
        faults.append(f"no column for {labels_of(missing)}")
    if extra := sorted(set(named) - set(wanted)):
        faults.append(f"no detector for the column {labels_of(extra)}")
    advice = f"Give one column for each of {labels_of(wanted)}."
    if {tuple(mode - 1 for mode in group) for group in named} == set(wanted):
        advice = "The file seems to number modes from 1, and they count from 0. Lower each by one."
    return f"there is {', and '.join(faults)}. {advice}"


def labels_of(groups: Sequence[Group]) -> str:
    """The detectors' names are listed for a message, with a gap if they are many."""
    labels = list(map(label_of, groups))
    return ", ".join(labels if len(labels) <= 8 else [*labels[:6], "...", labels[-1]])

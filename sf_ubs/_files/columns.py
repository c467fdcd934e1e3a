"""Tell what the names of a table's columns mean, and match the columns to the detectors."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from sf_ubs._checks import Array, show
from sf_ubs._files.fields import number
from sf_ubs._files.messages import Place, ProgramError
from sf_ubs._files.shots import BIN_THE_TAGS, Shots

Group = tuple[int, ...]

_MODE = re.compile(r"(?:(?:q|m|q?mode)[ _#-]*)?[\[(]?(\d{1,9})[\])]?", re.I | re.A)
_ROLES = {
    "index": r"|#|unnamed: [\d.]+|index|idx|id|n[or]\.?"
    r"|(shot|sample|trial|event|row)[ _]?(#|id|index|n[or]\.?|num|number)?",
    "count": r"counts?|occurrences?|events|coincidences|freq|frequency|multiplicity|size|n",
    "pattern": r"patterns?|outcomes?|bits|bit[ _]?strings?",
    "share": r"proportions?|fractions?|probability|probabilities",
}
_UNIT = r"[ _]*[(\[/]?(in[ _])?[fpnuµμm]?s[)\]]?"
# A time tagger's names have no digit, whereas t0 and time_bin_1 are detectors in the time domain.
TAG_NAME = re.compile(
    rf"([a-z]+[ _]?)?time[ _-]?(stamp|tag)?s?({_UNIT})?|(t?tags?|ticks?|toa)({_UNIT})?|t{_UNIT}"
    r"|ch(an(nel)?)?[ _]?(#|id|n[or]\.?|number)?",
    re.I,
)
# Names such as det1 and `port B` make a series by a number or a lone letter.
_SERIAL = re.compile(r"(.*?)(\d{1,9}|(?<![a-z])[a-z]$)(\D*)")
_RENAME = "Name each column after its mode: q0, q1, ..."


def modes_in(name: str) -> Group | None:
    """Return the modes that a name such as q0 or q0+q2 gives, in ascending order."""
    parts = [_MODE.fullmatch(part.strip()) for part in name.split("+")]
    return tuple(sorted(int(part[1]) for part in parts if part)) if all(parts) else None


def names_modes(label: object) -> bool:
    """Tell whether a label names modes as q0 does. Digits alone may be a reading or a string."""
    return isinstance(label, str) and not label.isdigit() and modes_in(label) is not None


def label_of(group: Group, prefix: str = "q") -> str:
    """Return the name of a detector's column."""
    return "+".join(f"{prefix}{mode}" for mode in group)


def role_of(name: str) -> str | None:
    """Return "mode" or a key of `_ROLES`, or None for a name that says nothing."""
    if modes_in(name):
        return "mode"
    return next((role for role, words in _ROLES.items() if re.fullmatch(words, name, re.I)), None)


def roles_of(header: Place, names: Sequence[str]) -> list[str | None]:
    """Return the role of each name among the others, and refuse names of what is not shots."""
    roles = [role_of(name) for name in names]
    if "share" in roles:
        raise header.error(
            f"the column {show(names[roles.index('share')])} does not say how many shots there "
            "were. Give whole counts under the name 'count', as pandas' value_counts does without "
            "normalize."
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


def refuse_tag_names(place: Place, names: Sequence[str]) -> None:
    """Refuse a column that is named like `time_ps` or `channel`, if it stands beside others."""
    if len(names) > 1 and (name := next(filter(TAG_NAME.fullmatch, names), None)):
        raise place.error(
            f"the column {show(name)} suggests time tags. {BIN_THE_TAGS}remove or rename it."
        )


def unclear_names(header: Place, names: Sequence[str]) -> ProgramError:
    """Return the error for a header that does not tell the detectors from the counts."""
    return header.error(
        f"the names {show(names)} leave unclear which columns are detectors, and whether this is "
        "a histogram. Name the detectors' columns q0, q1, ..., and only a histogram's counts "
        "'count'."
    )


def ends_in_group_sizes(names: Sequence[str]) -> bool:
    """Tell whether a 0 follows the detectors' names, as `groupby(...).size()` gives `ch0,ch1,0`."""
    detectors = [name for name in names[:-1] if role_of(name) != "index"]
    are_words = all(number(name) is None and role_of(name) != "count" for name in detectors)
    return bool(detectors) and are_words and names[-1] == "0"


def with_group_sizes_named(names: list[str], table: Array) -> list[str]:
    """Give the name `count` to pandas' sizes of groups, unless a pattern comes twice."""
    if not ends_in_group_sizes(names):
        return names
    patterns = table[:, :-1][:, [role_of(name) != "index" for name in names[:-1]]].tolist()
    return [*names[:-1], "count"] if len(set(map(tuple, patterns))) == len(table) else names


def _neighbours(names: Sequence[str]) -> Iterator[tuple[str, str, bool]]:
    """Yield each two successive names of a series such as det1, det2, and whether they descend."""
    latest: dict[tuple[str, str, bool], tuple[str, str]] = {}
    for name in names:
        # In detB, a capital sets the letter apart.
        if match := _SERIAL.fullmatch(re.sub(r"(?<=[a-z])([A-Z])$", r" \1", name).lower()):
            series = match[1], match[3], match[2].isdigit()
            rank = match[2].zfill(9)
            if series in latest:
                yield latest[series][0], name, rank < latest[series][1]
            latest[series] = name, rank


def has_series(names: Sequence[str]) -> bool:
    """Tell whether names form a series as `A B` or `det1 det2` do, which a sentence hardly does."""
    return any(_neighbours([name for name in names if not name.isdigit()]))


def named_groups(shots: Shots) -> list[Group] | None:
    """Return the modes of each column, or None if the columns are taken in the file's order."""
    names = shots.names or ()
    groups = [group for name in names if (group := modes_in(name))]
    if not groups:
        _require_order(shots.header, names)
        return None
    if len(groups) < len(names):
        other = next(name for name in names if not modes_in(name))
        raise shots.header.error(
            f"the column {show(other)} names no mode, but others do. Remove it, or name it after "
            "its mode, as in q0. A histogram's counts are named 'count', and row numbers 'index'."
        )
    ((mode, times),) = Counter(mode for group in groups for mode in group).most_common(1)
    if times > 1:
        same = [name for name, group in zip(names, groups) if mode in group]
        raise shots.header.error(
            f"mode {mode} is named more than once, in {show(same)}. Keep one column."
        )
    return groups


def _require_order(header: Place, names: Sequence[str]) -> None:
    """Refuse names without modes that repeat, or suggest another order than the file's."""
    times = Counter(map(str.lower, names))
    if repeated := [name for name in names if times[name.lower()] > 1]:
        raise header.error(f"the column {show(repeated[-1])} is repeated. {_RENAME}")
    for earlier, later, descend in _neighbours(names):
        if descend:
            raise header.error(
                f"{show(earlier)} stands before {show(later)}, and neither names a mode, so the "
                f"order of the detectors is unclear. {_RENAME}"
            )


def columns_for(shots: Shots, groups: Sequence[Group]) -> Array:
    """Return the readings with one column for each detector, given the modes that each one sees."""
    wanted = [tuple(sorted(group)) for group in groups]
    named = named_groups(shots)
    width = shots.readings.shape[1]
    if named is None and width != len(wanted):
        raise shots.header.error(
            f"too {'few' if width < len(wanted) else 'many'} columns: there are {width}, and "
            f"the detectors are {len(wanted)} ({labels_of(wanted)}). Give one column for each "
            "detector and one row for each shot, under a header such as q0,q1 or q0,q1,count."
        )
    if named is None or named == wanted:
        return shots.readings
    if sorted(named) == sorted(wanted):
        return shots.readings[:, [named.index(group) for group in wanted]]
    faults = []
    if missing := sorted(set(wanted) - set(named)):
        faults.append(f"no column for {labels_of(missing)}")
    if extra := sorted(set(named) - set(wanted)):
        faults.append(f"no detector for the column {labels_of(extra)}")
    advice = f"Give one column for each of {labels_of(wanted)}."
    if {tuple(mode - 1 for mode in group) for group in named} == set(wanted):
        advice = "The file seems to number modes from 1, and they count from 0. Lower each by one."
    raise shots.header.error(f"there is {', and '.join(faults)}. {advice}")


def labels_of(groups: Sequence[Group]) -> str:
    """List the detectors' names for a message, with a gap if they are many."""
    labels = list(map(label_of, groups))
    return ", ".join(labels if len(labels) <= 8 else [*labels[:6], "...", labels[-1]])

"""The report of a validation: its verdict, its table and its JSON."""

import json
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._display import Table
from sf_ubs._validation.p_values import Check, bonferroni

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ENTRY_NOUNS = {"means": "detectors", "pairs": "pairs"}
_RUNNING_POINTS = 200


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Validation:
    """What `validate` found. It prints as a table, and shows as one in a notebook.

    Attributes:
        shots: The number of shots.
        level: The largest chance that a true model is rejected.
        checks: The tests that ran, under the names "means", "pairs", "slope", "total", "binned"
            and "likelihood". Each has `labels`, and the arrays `measured` and `exact` with an entry
            for each label. `p_values` has one for each too, or is None for a histogram, and
            `p_value` is that of the whole test. `errors` is None unless `exact` is an estimate, and
            then holds its standard errors.
        left_out: For each test or rival that was too costly, the reason.
        impossible: The numbers of the shots that the model calls impossible, from 0. Without the
            likelihood, only a reading that is impossible by itself is found.
        log_likelihood: ln P of all the shots, or None if it was left out.
        log_ratios: For each rival, ln P(model) / P(rival) of the first 1, 2, ... shots. It is +inf
            once the rival calls a shot impossible, and skips the shots in `impossible`.

    Examples:
        The examples of all the members use these names:

        >>> import strawberryfields as sf
        >>> import sf_ubs
        >>> program = sf_ubs.ubs_program(1, 3.0, [[0.6, 0.8], [-0.8, 0.6]], transmission=0.8)
        >>> state = sf.Engine("ubs").run(program).state
        >>> shots = state.sample(2000, detector="threshold", seed=0)
        >>> report = sf_ubs.validate(state, shots[:, ::-1], detector="threshold")
        >>> list(report.checks)
        ['means', 'pairs', 'total', 'binned', 'likelihood']
    """

    shots: int
    level: float
    checks: dict[str, Check]
    left_out: dict[str, str]
    impossible: Array
    log_likelihood: float | None
    log_ratios: dict[str, Array]
    # These are the readings of the first few impossible shots.
    _examples: Array

    @property
    def _rival_p_values(self) -> dict[str, float]:
        """Return 1/k for each rival that is k times likelier than the model."""
        # Under a true model, that happens with a chance below 1/k.
        return {name: math.exp(min(ratios[-1], 0)) for name, ratios in self.log_ratios.items()}

    @property
    def p_value(self) -> float:
        """The least p-value of the tests and rivals, times their number; 0 for an impossible shot.

        Examples:
            >>> report.p_value < 1e-9
            True
        """
        of_tests = [check.p_value for check in self.checks.values()]
        of_rivals = list(self._rival_p_values.values())
        return 0.0 if len(self.impossible) else bonferroni(of_tests + of_rivals)

    @property
    def consistent(self) -> bool:
        """Whether `p_value` is above `level`. It says nothing of the tests in `left_out`.

        Examples:
            >>> report.consistent
            False
        """
        return self.p_value > self.level

    @property
    def worst(self) -> dict[str, list[str]]:
        """For each test, the labels of the three entries that fit least, the worst first.

        Examples:
            >>> sorted(report.worst["means"])
            ['q0', 'q1']
        """
        return {
            name: [check.labels[entry] for entry in check.worst_entries(self.shots)]
            for name, check in self.checks.items()
        }

    def _title(self) -> str:
        verdict = "consistent with" if self.consistent else "NOT consistent with"
        shots = "1 shot is" if self.shots == 1 else f"{self.shots:,} shots are"
        title = f"{shots} {verdict} the model (p = {self.p_value:.2g}, level {self.level:g})"
        return f"{title}, in the tests that ran" if self.left_out else title

    def _table(self) -> Table:
        rows, notes = [], []
        for name, check in self.checks.items():
            worst = check.worst_entries(self.shots)
            if name in _ENTRY_NOUNS and check.p_values is not None:
                # A note names those of the worst entries that would fail the test alone.
                least = self.level / len(check.labels)
                if failed := [check.labels[k] for k in worst if check.p_values[k] <= least]:
                    notes.append(f"The worst {_ENTRY_NOUNS[name]}: {'; '.join(failed)}.")
            measured, exact = f"{check.measured[worst[0]]:.4g}", f"{check.exact[worst[0]]:.4g}"
            if check.errors is not None:
                name += " (estimate)"
                exact += f" +- {check.errors[worst[0]]:.1g}"
            rows.append((name, f"{check.p_value:.2g}", check.labels[worst[0]], measured, exact))
        if count := len(self.impossible):
            examples = zip(self.impossible.tolist(), self._examples.tolist())
            shown = "; ".join(f"shot {k} reads {','.join(map(str, row))}" for k, row in examples)
            shown += "; ..." if count > len(self._examples) else "."
            at_least = "At least " if self.log_likelihood is None else ""
            notes.append(f"{at_least}{count:,} of the shots cannot occur in the model: {shown}")
        if self.log_likelihood is not None:
            notes.append(f"The log-likelihood is {self.log_likelihood:.1f}.")
        notes += [_note_on_rival(name, ratios) for name, ratios in self.log_ratios.items()]
        notes += [f"Left out, {name}: {reason}" for name, reason in self.left_out.items()]
        return Table(self._title(), ("test", "p", "worst entry", "measured", "exact"), rows, notes)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def to_json(self) -> str:
        """The report as JSON, at full precision. The manual's page on validation has the keys.

        Returns:
            One line of text. An infinite logarithm is the string "inf" or "-inf".

        Examples:
            >>> import json
            >>> json.loads(report.to_json())["checks"]["means"]["labels"]
            ['q0', 'q1']
        """
        marks = np.unique(np.linspace(1, self.shots, _RUNNING_POINTS).round().astype(int))
        rivals = {
            name: {
                "log_ratio": ratios[-1],
                "p_value": self._rival_p_values[name],
                "shots": marks,
                "log_ratios": ratios[marks - 1],
            }
            for name, ratios in self.log_ratios.items()
        }
        names = "consistent p_value level shots worst left_out impossible log_likelihood"
        facts = {name: getattr(self, name) for name in names.split()}
        checks = {name: check._asdict() for name, check in self.checks.items()}
        return json.dumps(_plain(facts | {"checks": checks, "rivals": rivals}), allow_nan=False)

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw each test beside its exact values, and the running ratios against the rivals.

        Args:
            figure: The Matplotlib figure to draw on; a new one by default.

        Returns:
            The figure, with a panel for each plot.

        Raises:
            InvalidInputError: `figure` is not a figure.

        Examples:
            >>> len(report.plot().axes)
            4
        """
        # This import loads Matplotlib, so it waits until something is drawn.
        from sf_ubs._validation.figure import draw

        return draw(figure, self._title(), self.checks, self.log_ratios, self.shots)


def _note_on_rival(name: str, ratios: Array) -> str:
    if ratios[-1] == np.inf:
        return f"Against {name}: it is ruled out, since it cannot give shot {ratios.argmax()}."
    favoured = "the model" if ratios[-1] > 0 else "the rival" if ratios[-1] else "neither"
    return f"Against {name}: the log-likelihood ratio is {ratios[-1]:.1f}, for {favoured}."


def _plain(value: Any) -> Any:
    """Return `value` with its arrays as lists and its infinities as strings, as JSON needs."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | list):
        return [_plain(item) for item in np.asarray(value).tolist()]
    return str(value) if isinstance(value, float) and math.isinf(value) else value

"""Run a program here and on the stock Fock backend, and set the answers side by side."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import strawberryfields as sf
from strawberryfields.program_utils import CircuitError

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._display import Table
from sf_ubs._errors import InvalidInputError, ResourceLimitError
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._strawberryfields import fock_reference
from sf_ubs._strawberryfields.explicit_modes import ExplicitProgram, needs_explicit_modes
from sf_ubs._strawberryfields.programs import with_circuit, without_final_detectors


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """What `compare` found. Printing it gives the table.

    Attributes:
        cutoff_dim: The Fock backend's cutoff.
        max_error: The largest difference between the two backends' probabilities.
        fock_trace: The Fock backend's trace; 1 minus this is what it lost to its cutoff.
        ubs_time: Seconds from the engine to the array of probabilities, on this backend.
        fock_time: Those seconds on the Fock backend.
        ubs_probs: Our probabilities, with one axis of length `cutoff_dim` for each mode.
        fock_probs: The Fock backend's probabilities, of the same shape.
        skipped: Why the Fock backend did not run, or None. What is then unknown is None too.

    Examples:
        >>> print(Comparison(cutoff_dim=5, max_error=0.002))
        ubs against fock at cutoff 5
          largest difference                   2.00e-03
    """

    cutoff_dim: int
    max_error: float | None = None
    fock_trace: float | None = None
    ubs_time: float | None = None
    fock_time: float | None = None
    ubs_probs: Array | None = field(default=None, repr=False, compare=False)
    fock_probs: Array | None = field(default=None, repr=False, compare=False)
    skipped: str | None = None

    def _table(self) -> Table:
        lost = None if self.fock_trace is None else max(1 - self.fock_trace, 0)
        rows = [
            ("largest difference", self.max_error, "{:.2e}"),
            ("probability lost to the Fock cutoff", lost, "{:.2e}"),
            ("time, ubs", self.ubs_time, "{:.3g} s"),
            ("time, fock", self.fock_time, "{:.3g} s"),
        ]
        known = [(f"{name:<35}", style.format(x)) for name, x, style in rows if x is not None]
        notes = [f"  {self.skipped}"] if self.skipped else []
        return Table(f"ubs against fock at cutoff {self.cutoff_dim}", (), known, notes)

    def __str__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


def compare(
    program: sf.Program,
    cutoff_dim: int,
    *,
    args: dict[str, Any] | None = None,
    max_memory: float | None = None,
    show: bool = True,
) -> Comparison:
    """Compare every probability below `cutoff_dim` with the Fock backend's, and print a table.

    Final measurements without `select` are left out, so the states before them are compared.
    The Fock backend gets the program's own gates, except those that it is known to get wrong.
    It gets a mode for each wavepacket, whose photons are then summed.

    Args:
        program: The circuit.
        cutoff_dim: The Fock backend's cutoff.
        args: Values for the program's free parameters.
        max_memory: The bytes that either backend may use (default 2e9). If the Fock backend would
            need more, it is not started, and the table says so.
        show: Whether to print the table.

    Returns:
        The table's figures and both arrays of probabilities.

    Raises:
        InvalidInputError: An argument is invalid, the program is a time-domain one, or its circuit
            goes on from a random outcome.
        UBSError: The "ubs" backend cannot run the program.

    Examples:
        >>> import strawberryfields as sf
        >>> program = sf.Program(1)
        >>> with program.context as q:
        ...     _ = sf.ops.Fock(1) | q[0]
        ...     _ = sf.ops.LossChannel(0.75) | q[0]
        >>> compare(program, cutoff_dim=3, show=False).fock_probs.round(12)
        array([0.25, 0.75, 0.  ])
    """
    cutoff = _checks.whole_number(cutoff_dim, "cutoff_dim", least=1)
    limit = Resources().with_options(max_memory=max_memory).max_memory
    if not isinstance(program, sf.Program) or isinstance(program, sf.TDMProgram):
        raise InvalidInputError(
            f"program must be an ordinary sf.Program, got {_checks.show(program)}."
        )
    commands, _ = without_final_detectors(program.circuit)
    result = _comparison(with_circuit(program, commands), cutoff, args, limit)
    if show:
        print(result)
    return result


def _comparison(program: sf.Program, cutoff: int, args: Any, max_memory: float) -> Comparison:
    """Run both backends. If one cannot run, return what is known so far, with the reason."""
    result = Comparison(cutoff_dim=cutoff)
    start = time.perf_counter()
    engine = sf.Engine("ubs", backend_options={"max_memory": max_memory})
    state = engine.run(program, args=args).state
    run_time = time.perf_counter() - start

    explicit = ExplicitProgram(program) if needs_explicit_modes(program) else None
    stock_program = program if explicit is None else explicit.program
    if (needed := fock_reference.needed_bytes(stock_program, cutoff)) > max_memory:
        return replace(
            result,
            skipped="The Fock backend would not fit in memory: it needs about "
            f"{needed / 1e9:.3g} GB, and max_memory is {max_memory / 1e9:.3g} GB. Lower the "
            "cutoff, or raise max_memory.",
        )
    start = time.perf_counter()
    try:
        ubs_probs = state.all_fock_probs(cutoff=cutoff)
    except ResourceLimitError as refusal:
        return replace(result, skipped=str(refusal))
    result = replace(result, ubs_time=run_time + time.perf_counter() - start, ubs_probs=ubs_probs)

    if (photons := fock_reference.most_photons(stock_program.circuit)) >= cutoff:
        reason = f"The Fock backend cannot hold {photons} photons. Raise the cutoff above that."
        return replace(result, skipped=reason)
    start = time.perf_counter()
    try:
        fock_state = fock_reference.run_on_fock(stock_program, cutoff, args)
    except (CircuitError, NotImplementedError, ZeroDivisionError, ValueError) as refusal:
        return replace(result, skipped=f"The Fock backend cannot run this program: {refusal}")
    fock_probs = fock_state.all_fock_probs()
    if explicit is not None:
        fock_probs = explicit.probabilities(fock_probs)
    return replace(
        result,
        fock_time=time.perf_counter() - start,
        fock_probs=fock_probs,
        fock_trace=float(fock_state.trace()),
        max_error=float(np.abs(ubs_probs - fock_probs).max()),
    )

"""Run the command `sf-ubs`. Slow imports wait until the arguments have been checked."""

import contextlib
import importlib
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Sequence

from sf_ubs._cli.arguments import parse_arguments, with_flag_names
from sf_ubs._errors import UBSError
from sf_ubs._files.messages import note

# A shell reports these statuses for a process ended by Ctrl-C, and by a closed pipe.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        arguments = parse_arguments(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with contextlib.ExitStack() as stack, warnings.catch_warnings():
            # A job scheduler ends a run with SIGTERM. That is treated like Ctrl-C, so that the same
            # partial results are kept.
            if threading.current_thread() is threading.main_thread():
                previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
                stack.callback(signal.signal, signal.SIGTERM, previous_handler)
            warnings.showwarning = lambda message, *_, **__: note(str(message))
            command = importlib.import_module(f"sf_ubs._cli.{arguments.command}")
            status = command.run(arguments)
            sys.stdout.flush()
    except KeyboardInterrupt:
        note("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        _drop_unwritten_output()
        return _PIPE_CLOSED
    except Exception as error:
        if arguments.traceback:
            traceback.print_exc()
        note(_explanation(error, arguments.traceback))
        _drop_unwritten_output()
        return 1
    return status or 0


def _explanation(error: Exception, has_traceback: bool) -> str:
    """Return the message for an error, which says whether the input or sf-ubs is at fault."""
    if isinstance(error, UBSError):
        return f"error: {with_flag_names(str(error))}"
    if isinstance(error, OSError) and error.strerror:
        return f"error: {error.filename or 'cannot write'}: {error.strerror}."
    if isinstance(error, MemoryError):
        return f"error: out of memory. {error}".rstrip()
    advice = "" if has_traceback else " Run again with --traceback to see where it arose."
    return (
        f"internal error: {type(error).__name__}: {str(error).rstrip('.')}. This is a fault in "
        f"sf-ubs, not in your input.{advice}"
    )


def _drop_unwritten_output() -> None:
    """Discard output that cannot be written, which Python would try again and report at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

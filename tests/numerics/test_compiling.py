"""A wait for the compiler is announced, and tiny jobs do not wait."""

import sys

import numba
import pytest

from sf_ubs._numerics.compiled.compilation import unless_tiny
from sf_ubs._numerics.running import compiling
from sf_ubs._numerics.running.resources import Resources


def new_kernel():
    def doubled(x):
        return 2 * x

    doubled.__module__ = "sf_ubs.example"
    return numba.njit(doubled)


@pytest.mark.parametrize("progress", [False, True])
def test_a_terminal_is_told_of_a_compilation(progress, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    Resources(progress=progress).started()
    assert new_kernel()(2) == 4
    assert (compiling.NOTICE in capsys.readouterr().err) == progress


def test_only_many_or_large_jobs_compile():
    kernel = new_kernel()
    assert unless_tiny(kernel, 10)(2) == 4 and not kernel.signatures
    assert unless_tiny(kernel, 10_000) is kernel
    assert [unless_tiny(kernel, 10) for _ in range(200)][-1] is kernel

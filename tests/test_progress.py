import io
import sys

import dask.array as da
import numba
import pytest

import insar_concerto as ic
from insar_concerto import progress
from insar_concerto.progress import counted, showing_progress, watching_tasks
from truth import gaussian_stack, hills


def test_every_computation_is_followed_from_start_to_end():
    told = []
    with watching_tasks(lambda *counts: told.append(counts)):
        for blocks in (3, 5):
            da.ones(blocks, chunks=1).persist()
    assert told == [(done, total) for total in (3, 5) for done in range(total + 1)]


def test_a_terminal_gets_a_bar_for_each_pass(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda _: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    with showing_progress(None, "Planning"):
        for _ in range(2):
            da.ones(3, chunks=1).compute()
    assert "Planning, pass 2" in terminal.getvalue()


def test_batches_are_one_pass(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    with showing_progress(True, "Planning"):
        for _ in counted("ab", "Tiles"):
            da.ones(2, chunks=1).persist()
    shares = [f"Tiles: {share}%" for share in (0, 25, 50, 50, 75, 100)]
    assert capsys.readouterr().err.splitlines() == ["Planning: 0%", *shares]


@pytest.mark.parametrize("wanted", [None, False, True])
def test_unwrap_writes_to_a_log_only_if_asked(capsys, monkeypatch, wanted):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    ic.unwrap(gaussian_stack(hills((20, 30)), noise=0.1), spatial="arcs", progress=wanted)
    assert ("100%" in capsys.readouterr().err) == bool(wanted)


def test_a_notebook_gets_a_bar_that_goes_at_the_end(monkeypatch):
    shown = []
    monkeypatch.setattr(progress, "_NOTEBOOK_SECONDS", 0)
    monkeypatch.setattr("IPython.get_ipython", lambda: type("Shell", (), {"kernel": 1}))
    for method in ("display", "update"):
        record = lambda _, data, m=method, **__: shown.append((m, data["text/html"]))  # noqa: E731
        monkeypatch.setattr(f"IPython.display.DisplayHandle.{method}", record)
    with showing_progress(None, "Planning"):
        da.ones(2, chunks=1).persist()
    assert [method for method, _ in shown] == ["display", *["update"] * 4]
    assert '<progress value="0.500">' in shown[2][1]
    assert shown[-1][1] == ""


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
@pytest.mark.parametrize("quiet", [False, True])
def test_compiling_is_announced_once(capsys, quiet):
    with showing_progress(None, "", always_announce=not quiet):
        assert capsys.readouterr().err == ""
        double = numba.njit(lambda value: 2 * value)
        assert double(1) == double(1.0)
    assert capsys.readouterr().err.count("Compiling") == (not quiet)

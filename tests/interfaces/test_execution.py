"""Jobs give the same outcomes wherever they run."""

import io
import math
import multiprocessing
import os
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import pytest

from psqp.interfaces.execution import Failure, run_jobs

JOBS = [partial(math.sqrt, 4), partial(int, "x"), lambda: b"text"]
OUTCOMES = [2.0, Failure("ValueError: invalid literal for int() with base 10: 'x'"), b"text"]


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        yield executor


def test_an_exception_costs_one_outcome_on_every_executor(pool):
    pytest.importorskip("cloudpickle")
    with ThreadPoolExecutor(2) as threads:
        for executor in (None, threads, pool):
            assert run_jobs(JOBS, executor, False) == OUTCOMES


def test_a_lost_worker_leaves_the_finished_outcomes(pool):
    first, second = run_jobs([partial(math.sqrt, 4), partial(os._exit, 1)], pool, False)
    assert first == 2
    assert second.error.startswith("BrokenProcessPool")


def test_what_cannot_be_pickled_is_explained(pool, monkeypatch):
    with pytest.raises(TypeError, match="top level of a module"):
        run_jobs([partial(print, threading.Lock())], pool, False)
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    with pytest.raises(TypeError, match="pip install cloudpickle"):
        run_jobs(JOBS, pool, False)


def test_only_an_executor_is_accepted():
    with pytest.raises(TypeError, match=r"executor must be a concurrent\.futures\.Executor.*got int"):
        run_jobs(JOBS, 4, False)


@pytest.mark.parametrize(
    ("stream", "wanted", "shown"),
    [(Terminal, True, True), (Terminal, False, False), (io.StringIO, True, False)],
)
def test_the_bar_appears_only_on_a_terminal(monkeypatch, stream, wanted, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    run_jobs(JOBS, None, wanted)
    text = sys.stderr.getvalue()
    assert ("] 2/3" in text and text.endswith(" \r")) if shown else text == ""

import os
import time
from functools import partial

import pytest

from fitgrowth import second_process
from fitgrowth.second_process import SecondProcess


def first(folder):
    (folder / "begun").touch()
    return "first", os.getpid()


def last(folder):
    """It waits for the first, so that the two processes must meet in the middle."""
    deadline = time.monotonic() + 120
    while not (folder / "begun").exists() and time.monotonic() < deadline:
        time.sleep(0.02)
    return "last", os.getpid()


def only_in(pid):
    if os.getpid() != pid:
        raise MemoryError
    return pid


BOTH, FAILING, FAULTY, NAMES = (
    partial(list, functions)
    for functions in [(first, last), (str, only_in, only_in, abs), (int,), (callable,)]
)


def prepared(*ahead):
    return [lambda folder: (first(folder)[0], ahead), lambda folder: (last(folder)[0], ahead)]


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(second_process, "cores", lambda: 2)


def test_two_processes_share_the_functions_and_keep_their_order(tmp_path):
    with SecondProcess(f"{__name__}:BOTH") as helper:
        process, results = helper._process, helper.apply(tmp_path)()
    assert results == [("first", process.pid), ("last", os.getpid())]
    assert process.poll() is not None


def test_only_the_second_process_is_given_the_work_ahead(tmp_path):
    with SecondProcess(f"{__name__}:prepared") as helper:
        helper.prepare("census", 0.95)
        assert helper.apply(tmp_path)() == [("first", ("census", 0.95)), ("last", ())]


@pytest.mark.parametrize("ahead", [lambda: None, 7], ids=["unsent", "refused"])
def test_a_failure_to_work_ahead_loses_nothing(ahead):
    with SecondProcess(f"{__name__}:NAMES") as helper:
        helper.prepare(ahead)
        assert helper.apply(len)() == [True]


def test_what_the_second_process_fails_at_is_done_here():
    pid = os.getpid()
    with SecondProcess(f"{__name__}:FAILING") as helper:
        results = helper.apply(pid)
        helper._process.wait()
        assert results() == [str(pid), pid, pid, pid]


def test_a_true_fault_is_raised_here():
    with SecondProcess(f"{__name__}:FAULTY") as helper, pytest.raises(ValueError, match="pine"):
        helper.apply("pine")()


def test_an_argument_that_cannot_be_sent_stays_here():
    with SecondProcess(f"{__name__}:NAMES") as helper:
        assert helper.apply(lambda: None)() == [True]


def test_one_core_starts_no_process(monkeypatch, tmp_path):
    monkeypatch.setattr(second_process, "cores", lambda: 1)
    with SecondProcess(f"{__name__}:BOTH") as helper:
        assert helper.apply(tmp_path)() == [("first", os.getpid()), ("last", os.getpid())]

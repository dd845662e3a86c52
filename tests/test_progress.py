import sys
import threading

import pytest

from fitgrowth import progress


class Stream:
    """Standard error, which tells when some text has been written to it."""

    def __init__(self, awaited, terminal):
        self.text, self.awaited, self.terminal, self.seen = "", awaited, terminal, threading.Event()

    def isatty(self):
        return self.terminal

    def write(self, text):
        self.text += text
        if self.awaited in self.text:
            self.seen.set()

    def flush(self):
        pass


@pytest.mark.parametrize("terminal", [False, True])
def test_a_long_stage_keeps_saying_how_far_it_is(monkeypatch, terminal):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.0)
    monkeypatch.setattr(sys, "stderr", stream := Stream("Counting: 1 of 2 (", terminal))
    with progress.stage("Fitting"):
        for item in progress.track(["quick", "slow"], "Counting", True):
            assert item == "quick" or stream.seen.wait(60)
    if terminal:
        assert "\n" not in stream.text
        assert stream.text.split("\r")[-2].isspace()
    else:
        assert "\r" not in stream.text
        assert {"Fitting...", "Counting..."} <= set(stream.text.splitlines())


def test_an_error_ends_the_display_and_a_hidden_stage_says_nothing(capsys):
    assert list(progress.track([1, 2], "Hidden", False)) == [1, 2]
    assert not capsys.readouterr().err
    kept = progress.track([1, 0], "Dividing", True)
    with pytest.raises(ZeroDivisionError), progress.stage("Fitting"):
        [1 / item for item in kept]
    assert "fitgrowth progress" not in [thread.name for thread in threading.enumerate()]

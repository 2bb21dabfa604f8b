"""No wait is silent, and progress stays out of the answer."""

import json
import sys
import threading

import pytest
from support import EXAMPLES

from fluidopt import api
from fluidopt.cli import streams, waiting
from fluidopt.text import progress

MODEL = EXAMPLES / "water-filling.toml"


@pytest.fixture
def slow_reading(run, monkeypatch):
    """Reading a model, which reports nothing, lasts until something has gone to standard error."""
    written, load, write = threading.Event(), api.load, streams.Outlet.write

    def noticed(outlet, data):
        if b"working" in bytes(data):
            written.set()
        return write(outlet, data)

    monkeypatch.setattr(streams.Outlet, "write", noticed)
    monkeypatch.setattr(waiting, "QUIET_SECONDS", 0.0)
    monkeypatch.setattr(api, "load", lambda path: written.wait(30) and load(path))


def test_work_that_reports_nothing_still_shows_progress(run, slow_reading):
    found = run("solve", MODEL, "--json")
    assert found.err.startswith("working (") and json.loads(found.out)["status"] == "optimal"


def test_a_bar_on_a_terminal_leaves_a_redirected_answer_whole(run, slow_reading, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    found = run("solve", MODEL, "--json")
    assert "\x1b[" in found.err and json.loads(found.out)["status"] == "optimal"


def test_an_announcement_from_any_thread_is_one_note_at_once(run, monkeypatch):
    load = api.load

    def announcing(path):
        for _ in range(2):
            thread = threading.Thread(target=progress.announce, args=["a long wait"])
            thread.start()
            thread.join()
        return load(path)

    monkeypatch.setattr(api, "load", announcing)
    assert run("solve", MODEL).err.count("note: a long wait\n") == 1

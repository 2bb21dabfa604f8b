"""Full disks, closed pipes, odd consoles, threads, and two sweeps at once."""

import errno
import importlib
import io
import json
import multiprocessing
import os
import resource
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import matplotlib
import openpyxl
import pytest
from support import EXAMPLES, example

import fluidopt as fo
from fluidopt import api
from fluidopt.cli.app import main
from fluidopt.sweeps import journal
from fluidopt.text.progress import listening

ASYMMETRIC = EXAMPLES / "asymmetric.toml"
REFUTED = ["verify", ASYMMETRIC, "--over", "a=0:1", "--claim", "2*a"]
# The capacity is 2a at these points.
OVER = {"a": [0.1, 0.2, 0.3, 0.4]}
CAPACITIES = pytest.approx([0.2, 0.4, 0.6, 0.8])


@contextmanager
def room_for(size):
    """No file can grow past this many bytes."""
    # Python and matplotlib would keep caches that were cut short.
    importlib.import_module("matplotlib.font_manager")
    before, bytecode = resource.getrlimit(resource.RLIMIT_FSIZE), sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        sys.dont_write_bytecode = bytecode


def status_with(stream, arguments):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as stop:
        patch.setattr(sys, "stdout", stream)
        main(list(map(str, arguments)))
    return stop.value.code


def labelled(*names):
    return fo.StaticPlanning(clients={"a": 1}, servers=dict.fromkeys(names, 1), payoff={"a": dict.fromkeys(names, 2)})


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (["solve", ASYMMETRIC, "--out"], "a.json"),
        (["solve", ASYMMETRIC, "--out"], "a.csv"),
        (["solve", ASYMMETRIC, "--out"], "a.xlsx"),
        (["solve", ASYMMETRIC, "--plot"], "a.svg"),
        (["export", ASYMMETRIC], "a.mps.gz"),
        (["graph", ASYMMETRIC, "--out"], "a.graphml"),
        (["derive", ASYMMETRIC, "--over", "a=0:1", "--proof"], "a.json"),
        (["sweep", ASYMMETRIC, "--over", "a=0.5", "--out"], "a.csv"),
    ],
)
def test_a_full_disk_keeps_the_older_file(run, write, tmp_path, words, name):
    file = write(name, "older")
    with room_for(40):
        failed = run(*words, file)
    assert failed.status == 2 and failed.err.count("\n") == 1 and "cannot be written" in failed.err
    assert list(tmp_path.iterdir()) == [file] and file.read_text() == "older"


def test_a_named_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "a.lp")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        fo.export(labelled("x"), pipe)
        assert b"max" in reader.read().lower() and pipe.is_fifo()


@pytest.mark.parametrize("buffering", [0, -1])
def test_no_room_for_standard_output(tmp_path, capsys, buffering):
    with io.TextIOWrapper(open(tmp_path / "printed", "wb", buffering)) as stream, room_for(40):
        assert status_with(stream, ["init", "planning"]) == 2
    assert capsys.readouterr().err == f"error: standard output cannot be written: {os.strerror(errno.EFBIG)}\n"


@pytest.mark.parametrize(("words", "status"), [(["--help"], 0), (["solve", ASYMMETRIC], 0), (REFUTED, 141)])
def test_a_closed_pipe_is_quiet(capsys, words, status):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as stream:
        assert status_with(stream, words) == status
    assert not capsys.readouterr().err


@pytest.mark.parametrize(("encoding", "summer"), [("ascii", r"\xe9t\xe9"), ("cp1252", "été")])
def test_a_console_that_is_not_utf8(write, encoding, summer):
    servers = {"東": 1, "été": 1}
    keys = {"kind": "planning", "clients": {"a": 1}, "servers": servers, "payoff": {"a": servers}}
    model = write("model.json", json.dumps(keys))

    def printed(*flags):
        stream = io.TextIOWrapper(io.BytesIO(), encoding)
        assert status_with(stream, ["solve", model, *flags]) == 0
        return stream.buffer.getvalue().decode(encoding)

    text = printed()
    assert summer in text and r"\u6771" in text and "-----" in text and "?" not in text
    assert list(json.loads(printed("--json"))["prices"]) == list(servers)


@pytest.mark.parametrize(
    ("error", "status"), [(KeyError("k"), 70), (EOFError(), 70), (BrokenPipeError(errno.EPIPE, "Broken pipe"), 2)]
)
def test_an_unexpected_error_is_no_refutation(run, monkeypatch, error, status):
    def load(path):
        raise error

    monkeypatch.setattr(api, "load", load)
    failed = run(*REFUTED)
    assert failed.status == status and failed.err.startswith("error: ") and failed.err.count("\n") == 1


def test_labels_that_look_like_markup_stay_text_in_a_workbook(tmp_path):
    names = ["<r>a & b</r>", "{=1+1}", "mailto:me"]
    fo.save(fo.solve(labelled(*names)), tmp_path / "a.xlsx")
    cells = [cell for page in openpyxl.load_workbook(tmp_path / "a.xlsx") for row in page for cell in row]
    assert set(names) <= {cell.value for cell in cells if cell.data_type == "s"}


@pytest.mark.parametrize("suffix", [".lp", ".mps", ".json", ".csv", ".png"])
def test_threads_write_what_one_alone_writes(tmp_path, suffix):
    def written(name):
        model, file = labelled("x", "y y", "z"), tmp_path / f"{name}{suffix}"
        if suffix in (".lp", ".mps"):
            fo.export(model, file)
        else:
            (fo.plot if suffix == ".png" else fo.save)(fo.solve(model), file)
        return file.read_bytes()

    alone, interval, spine = written("alone"), sys.getswitchinterval(), matplotlib.rcParams["axes.spines.top"]
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as pool:
            assert list(pool.map(written, range(3))) == [alone] * 3
    finally:
        sys.setswitchinterval(interval)
    assert matplotlib.rcParams["axes.spines.top"] == spine


def test_a_second_sweep_is_refused_and_harms_nothing(run, tmp_path):
    out, tries = tmp_path / "a.json", []

    def intrude(message, share):
        if message.startswith("2 of"):
            saved = (tmp_path / "a.json.partial").read_bytes()
            tries.append(run("sweep", ASYMMETRIC, "--over", "a=0.9", "--out", out, "--restart"))
            with pytest.raises(fo.InputError, match="another sweep"):
                fo.sweep(example("asymmetric"), OVER, out=out)
            assert (tmp_path / "a.json.partial").read_bytes() == saved

    with listening(intrude):
        fo.sweep(example("asymmetric"), OVER, out=out)
    assert [(second.status, second.err.count("\n")) for second in tries] == [(2, 1)]
    assert fo.load_sweep(out).table["value"].tolist() == CAPACITIES and list(tmp_path.iterdir()) == [out]


def test_a_journal_removed_just_before_it_is_locked_is_opened_again(tmp_path, monkeypatch):
    path, lock, removals = tmp_path / "a.json.partial", journal.lock_descriptor, [os.unlink]

    def late(descriptor, blocking):
        while removals:
            removals.pop()(path)
        return lock(descriptor, blocking=blocking)

    monkeypatch.setattr(journal, "lock_descriptor", late)
    opened = journal.Journal(tmp_path / "a.json", "digest", False, print)
    assert json.loads(path.read_text())["sweep"] == "digest"
    opened.close(complete=True)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_does_not_keep_the_lock(tmp_path):
    first = journal.Journal(tmp_path / "a.json", "digest", False, print)
    first.add({"a": 1.0}, {"status": "optimal", "value": 2, "prices": {}})
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        pool.submit(int).result()
        first.close(complete=False)
        second = journal.Journal(tmp_path / "a.json", "digest", False, print)
    second.close(complete=True)
    assert len(second.finished) == 1


def test_a_file_system_without_locks_gets_a_note(tmp_path, monkeypatch):
    def lock(descriptor, blocking):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(journal, "lock_descriptor", lock)
    assert "cannot be locked" in fo.sweep(example("asymmetric"), OVER, out=tmp_path / "a.csv").notes[0]


def test_a_sweep_that_filled_the_disk_resumes(tmp_path):
    model, out = example("asymmetric"), tmp_path / "a.json"
    with pytest.raises(fo.InputError, match="resumes"), room_for(600):
        fo.sweep(model, OVER, out=out)
    assert not out.exists()
    found = fo.sweep(model, OVER, out=out)
    assert found.notes[0].startswith("resumed") and found.table["value"].tolist() == CAPACITIES


@pytest.mark.parametrize(
    "path", [r"data\new.csv", r"C:\temp", r"tables\rates.xlsx", r"C:\Users\me\a.csv", r"in\pay.csv"]
)
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.toml", 'kind = "planning"\nclients = { a = 1 }\nservers = { x = 1 }\npayoff = "PATH"'),
        ("a.json", '{"kind": "planning", "clients": {"a": 1}, "servers": {"x": 1}, "payoff": {"file": "PATH"}}'),
    ],
)
def test_a_windows_path_gets_a_hint(write, name, text, path):
    with pytest.raises(fo.InputError, match=r"backslash.*write a path with /"):
        fo.load(write(name, text.replace("PATH", path)))

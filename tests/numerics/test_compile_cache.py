"""Whatever has happened to the cache of compiled code, a kernel gives the right answer."""

import errno
import runpy
import shutil

import pytest
from numba.core import caching, config

from fluidopt.numerics.jit import compiled


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def kernel(write, cache):
    """Each call gives the kernel as a new process would find it."""
    source = write("source.py", "def scaled(x):\n    return 3 * x\n")

    def found():
        return compiled(runpy.run_path(str(source), run_name=__name__)["scaled"]).dispatcher

    return found


def with_a_hole(data):
    """Zeros in the machine code, which leave the pickle sound."""
    start = len(data) // 8
    return data[:start] + bytes(64) + data[start + 64 :]


def no_room(*given):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-20], lambda data: data[::-1], with_a_hole])
def test_a_damaged_cache_is_rebuilt(kernel, cache, pattern, damage):
    kernel()(1)
    (file,) = cache.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    rebuilt, loaded = kernel(), kernel()
    assert rebuilt(2) == 6 and not rebuilt.stats.cache_hits
    assert loaded(2) == 6 and loaded.stats.cache_hits


def test_a_cache_that_cannot_be_written_is_bypassed(kernel, cache, monkeypatch):
    first = kernel()
    shutil.rmtree(cache)
    cache.write_text("a file in the folder's place")
    assert first(2) == 6
    monkeypatch.setattr(caching.tempfile, "TemporaryFile", lambda dir: no_room())
    assert kernel()(2) == 6


def test_a_full_disk_does_not_bring_back_older_code(kernel, write, monkeypatch):
    assert kernel()(2) == 6
    write("source.py", "def scaled(x):\n    return 50 * x\n")
    with monkeypatch.context() as patch:
        patch.setattr(caching.IndexDataCacheFile, "_save_data", no_room)
        assert kernel()(2) == 100
    assert kernel()(2) == 100


def test_a_change_to_a_helper_in_another_file_is_seen(write, cache):
    source = write("source.py", "def outer(x):\n    return helper(x) + 1\n")

    def answer(body):
        helper = compiled(runpy.run_path(str(write("helper.py", body)), run_name=__name__)["helper"])
        return compiled(runpy.run_path(str(source), {"helper": helper}, __name__)["outer"]).dispatcher(1)

    assert answer("def helper(x):\n    return 2 * x\n") == 3
    assert answer("def helper(x):\n    return 20 * x\n") == 21

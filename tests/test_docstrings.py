"""`help()` is of use for every public name, and each example in it runs."""

import doctest
import inspect
import re
import shutil

import pytest
from support import EXAMPLES

import fluidopt as fo

PUBLIC = {name: getattr(fo, name) for name in fo.__all__ if name != "verify"}
PUBLIC |= {f"verify.{name}": getattr(fo.verify, name) for name in fo.verify.__all__}


def is_made_by_users(thing):
    return inspect.isfunction(thing) or not (issubclass(thing, Exception) or hasattr(thing, "to_dict"))


@pytest.mark.parametrize("name", PUBLIC)
def test_it_describes_each_argument(name):
    thing = PUBLIC[name]
    assert thing.__doc__
    if is_made_by_users(thing):
        words = set(re.findall(r"\w+", thing.__doc__))
        assert set(inspect.signature(thing).parameters) - words == set()
        assert {"Args", "Raises"} <= words and ("Returns" in words or not returns_something(thing))


def returns_something(thing):
    return inspect.isfunction(thing) and inspect.signature(thing).return_annotation is not None


@pytest.mark.parametrize("name", PUBLIC)
def test_its_examples_run(name, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):
        runner.run(test)
    assert runner.tries and not runner.failures

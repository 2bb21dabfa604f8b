import json
import math
import os
from dataclasses import dataclass, replace

import pytest
from hypothesis import HealthCheck, Phase, settings

from fluidopt.cli.app import main
from fluidopt.numerics import jit

# Test workers already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

# `make test` tries the same few inputs each time; `make fuzz` asks for many new ones.
_examples = os.environ.get("FUZZ_EXAMPLES")
settings.register_profile(
    "fluidopt",
    max_examples=int(_examples or 25),
    derandomize=_examples is None,
    deadline=None,
    phases=[phase for phase in Phase if phase is not Phase.explain],
    print_blob=True,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("fluidopt")


# With `auto` a package is compiled once its kernels have taken a second, so a few small tests need no compiler.
_ALLOWANCES = {
    "auto": jit.Allowance(seconds=1.0),
    "compiled": jit.Allowance(seconds=0.0),
    "interpreted": jit.Allowance(math.inf, math.inf, math.inf),
}


def pytest_addoption(parser):
    parser.addoption("--kernels", choices=list(_ALLOWANCES), default="auto", help="how numerical kernels run")


@pytest.fixture(autouse=True)
def _own_allowance(request):
    """The time spent carries over from test to test. A pricer's demand to compile everything does not."""
    with jit.allowing(replace(_ALLOWANCES[request.config.getoption("--kernels")])):
        yield


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status in (0, 1), self.err
        return json.loads(self.out)


@pytest.fixture
def run(capsys, monkeypatch):
    """Run the command line in this process."""
    monkeypatch.setattr("fluidopt.cli.waiting.QUIET_SECONDS", 600)  # a busy machine must not add lines of progress

    def call(*arguments):
        status = 0
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code or 0
        return Run(status, *capsys.readouterr())

    return call


@pytest.fixture
def write(tmp_path):
    def make(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return make

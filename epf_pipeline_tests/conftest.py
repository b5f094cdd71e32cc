import gc
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

from epf_pipeline.cli.app import main
from epf_pipeline.lake.lake import Lake
from epf_pipeline_tests.processes import run_epf
from epf_pipeline_tests.sources.loopback import NoServices, serving

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
gc.set_threshold(50_000, 10, 100)  # as the `epf` command does


@pytest.fixture(scope="session", autouse=True)
def _loopback_only():
    """A service without a `base_url` is asked on loopback, where it refuses. Child processes inherit this."""
    with serving(NoServices(), poll_seconds=0.5) as address, pytest.MonkeyPatch.context() as patch:
        patch.setenv("EPF_MIRROR", address)
        patch.setenv("no_proxy", "*")
        yield address


@pytest.fixture(autouse=True)
def _private_environment(monkeypatch, tmp_path, _loopback_only):
    """No test sees the developer's lake or credentials, or leaves variables behind."""
    before = dict(os.environ)
    for name in before:
        if name.startswith(("EPF_", "DAGSTER_")) and not name.startswith("EPF_TEST_"):
            del os.environ[name]
    os.environ.update(EPF_LAKE=str(tmp_path / "lake"), EPF_WORKERS="1", EPF_MIRROR=_loopback_only)
    yield
    monkeypatch.undo()
    os.environ.clear()
    os.environ.update(before)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real market files, which may not be redistributed."""
    folder = Path(os.environ.get("EPF_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip("real market data is absent: set EPF_TEST_DATA to its folder")
    return folder.resolve()


@pytest.fixture
def lake(tmp_path):
    return Lake.open(tmp_path / "lake")


@dataclass
class Finished:
    code: int
    out: str
    err: str


@pytest.fixture
def epf(capsys):
    """Runs a command in this process, on the same lake as the `lake` fixture."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as exit_:
            main([str(argument) for argument in arguments])
        return Finished(exit_.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def demo_lake(tmp_path_factory, worker_id):
    """The folder of a lake after `epf demo --no-ui`, made once for all workers. Copy it before writing to it."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder if worker_id == "master" else folder.parent
    with FileLock(folder / "demo.lock"):
        if not (folder / "demo.out").exists():
            finished = run_epf(folder / "demo_lake", "demo", "--no-ui")
            (folder / "demo.out").write_text(finished.stdout)
    return folder / "demo_lake"

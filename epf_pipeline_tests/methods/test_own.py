import sys
from datetime import date

import numpy as np
import pytest

from epf_pipeline.engine import runner
from epf_pipeline.engine.backtest import backtest
from epf_pipeline.errors import ConfigError, EpfError
from epf_pipeline.methods.registry import Registry
from epf_pipeline_tests.simulated import demo_table

FIRST, LAST = date(2023, 3, 1), date(2023, 4, 20)

SOURCE = '''
from epf_pipeline import Method
from my_offset import OFFSET

class Shifted(Method):
    """Yesterday and a bit."""

    times: int = 1

    def fit(self, history, rng):
        return self.times * OFFSET

    def predict(self, model, history):
        return history.prices[-1] + model
'''
FOREST = {
    "estimator": "sklearn.ensemble:ExtraTreesRegressor",
    "window": 56,
    "parameters": {"n_estimators": 3, "max_depth": 4},
}


@pytest.fixture(scope="module")
def table():
    return demo_table(last=LAST)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "my_methods.py").write_text(SOURCE)
    (tmp_path / "my_offset.py").write_text("OFFSET = 1")
    return tmp_path


def own(folder, **settings):
    return Registry({"mine": {"class": "my_methods:Shifted", **settings}}, folder)["mine"]


def offset(method, table):
    return backtest(method, table, FIRST, FIRST).grid - backtest(Registry()["naive_day"], table, FIRST, FIRST).grid


def test_a_class_in_the_lake_takes_parameters_and_has_variants(folder, table):
    tables = {"mine": {"class": "my_methods:Shifted", "times": 2}, "more": {"base": "mine", "times": 5}}
    registry = Registry(tables, folder)
    assert offset(registry["mine"], table) == pytest.approx(2)
    assert offset(registry["more"], table) == pytest.approx(5)
    assert registry.entries["mine"].summary.endswith("Yesterday and a bit.")


def test_an_edit_to_the_module_or_to_what_it_imports_is_a_new_version(folder, table):
    versions = [own(folder).code_version]
    (folder / "unrelated.py").write_text("")
    assert own(folder).code_version == versions[0]
    (folder / "my_offset.py").write_text("OFFSET = 7")
    versions.append(own(folder).code_version)
    assert offset(own(folder), table) == pytest.approx(7)
    (folder / "my_methods.py").write_text(SOURCE.replace("+ model", "- model"))
    assert offset(own(folder), table) == pytest.approx(-7)
    assert len({*versions, own(folder).code_version}) == 3


def test_worker_processes_give_the_same_forecasts(folder, table, monkeypatch):
    methods = [own(folder, times=3), Registry({"forest": FOREST | {"retrain": "weekly"}})["forest"]]
    alone = [backtest(method, table, FIRST, LAST).grid for method in methods]
    monkeypatch.setenv("EPF_WORKERS", "2")
    monkeypatch.setattr(runner, "_SECONDS_WORTH_A_POOL", 0)
    for method, expected in zip(methods, alone, strict=True):
        assert np.isfinite(expected).all()
        np.testing.assert_array_equal(backtest(method, table, FIRST, LAST).grid, expected)


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        ("def broken(:", {}, r"SyntaxError.*my_methods.py, line 1"),
        ("\n1 / 0", {}, "my_methods.py, line 2: ZeroDivisionError"),
        ("raise SystemExit(3)", {}, "SystemExit"),
        ("import absent_package", {}, "line 1: ModuleNotFoundError: No module named 'absent_package'"),
        ("class Shifted: ...", {}, "not a subclass"),
        (SOURCE.replace("Shifted", "Shifter"), {}, "Did you mean 'Shifter'"),
        (SOURCE.replace("def fit", "def train"), {}, "needs the function fit"),
        (SOURCE + "\n    def memory(self): return 3", {}, "memory must be a property"),
        (SOURCE, {"time": 2}, "Did you mean 'times'"),
        (SOURCE, {"class": "absent:Thing"}, "put absent.py beside epf.toml"),
    ],
)
def test_a_broken_module_fails_only_its_own_method(folder, table, source, settings, message):
    (folder / "my_methods.py").write_text(source)
    tables = {"mine": {"class": "my_methods:Shifted", **settings}, "more": {"base": "mine", "times": 5}}
    registry = Registry(tables, folder)
    assert np.isfinite(backtest(registry["naive_day"], table, FIRST, FIRST).grid).all()
    for name in tables:
        with pytest.raises(EpfError, match=rf"\[methods.mine\].*{message}"):
            backtest(registry[name], table, FIRST, FIRST)


def test_a_file_that_an_installed_module_hides_is_reported(folder):
    (folder / "json.py").write_text(SOURCE)
    assert "Rename json.py" in own(folder, **{"class": "json:Shifted"}).fault


def test_a_regressor_names_the_parameter_that_it_does_not_take():
    assert "n_trees" in Registry({"forest": FOREST | {"parameters": {"n_trees": 3}}})["forest"].fault


@pytest.mark.parametrize("settings", [{}, {"class": "a:B", "estimator": "a:B"}, {"class": "a.B"}, {"estimator": 3}])
def test_a_malformed_table_is_refused(settings):
    with pytest.raises(ConfigError, match=r"\[methods.mine\]"):
        Registry({"mine": settings})

"""The studies on offer. Each is a module with `SUMMARY` and `run`, imported only when it is asked for."""

from importlib import import_module
from typing import Protocol, cast

from epf_pipeline.errors import ConfigError, suggestion
from epf_pipeline.studies.study import Request, Result

STUDIES = ("italy-pun", "lithuania", "italy-north", "pv", "spain", "new-england", "benchmark", "quantiles")


class Study(Protocol):
    SUMMARY: str

    def run(self, request: Request) -> Result: ...


def load_study(name: str) -> Study:
    if name not in STUDIES:
        raise ConfigError(f"There is no study '{name}'.{suggestion(name, STUDIES)} `epf study` lists them.")
    return cast(Study, import_module(f"epf_pipeline.studies.{name.replace('-', '_')}"))

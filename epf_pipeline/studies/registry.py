"""The studies on offer. Each is a module with `SUMMARY` and `run`, imported only when it is asked for."""

from importlib import import_module
from typing import Protocol, cast

from epf_pipeline.errors import ConfigError, suggestion
from epf_pipeline.studies.study import Request, Result

STUDIES = {
    "italy-pun": "papers.italy_pun",
    "lithuania": "papers.lithuania",
    "italy-north": "papers.italy_north",
    "pv": "papers.pv",
    "spain": "papers.spain",
    "new-england": "papers.new_england",
    "benchmark": "benchmark",
    "quantiles": "quantiles",
    "live": "live",
}


class Study(Protocol):
    SUMMARY: str

    def run(self, request: Request) -> Result: ...


def load_study(name: str) -> Study:
    if name not in STUDIES:
        raise ConfigError(f"There is no study '{name}'.{suggestion(name, STUDIES)} `epf study` lists them.")
    return cast(Study, import_module(f"epf_pipeline.studies.{STUDIES[name]}"))

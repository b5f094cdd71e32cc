"""The lake's `dagster` folder and the variables that point Dagster at it. Nothing here loads Dagster."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

from epf_pipeline.errors import ConfigError
from epf_pipeline.lake.files import write_bytes
from epf_pipeline.lake.lake import Lake

POSTGRES_VARIABLE = "EPF_POSTGRES_URL"
BROKER_VARIABLE = "EPF_CELERY_BROKER"
SERVER_VARIABLE = "EPF_SERVER_URL"
"""Where a browser finds `epf serve`, for the UI's links to the reports."""
SERVER_PORT = 8000

NO_RESULT = "no_result"
"""The metadata key of a day that is not to show as materialised."""
LOCATION = "epf_pipeline"
BATCH_SIZE = {"DAGSTER_EVENT_BATCH_SIZE": "1000"}
PLAN_RANGES = {"DAGSTER_EMIT_PARTITION_SUBSET_IN_PLANNED_EVENTS": "1"}
"""One planned event for each asset instead of one for each day. The days of a range then do not show as running."""


def prepare_home(lake: Lake) -> None:
    """Writes the instance's files and sets the variables that this process and its children need.

    The files hold the lake's path, so they are written anew at each start, and the lake can move.
    """
    os.environ.update(BATCH_SIZE, DAGSTER_HOME=str(lake.dagster_home), EPF_LAKE=str(lake.root))
    os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"
    location = {"python_module": {"module_name": "epf_pipeline.definitions", "location_name": LOCATION}}
    _write_yaml(workspace_file(lake), {"load_from": [location]})
    _write_yaml(lake.dagster_home / "dagster.yaml", _settings() | _storage(lake))


def workspace_file(lake: Lake) -> Path:
    return lake.dagster_home / "workspace.yaml"


def uses_celery() -> bool:
    if not os.environ.get(BROKER_VARIABLE):
        return False
    _require("dagster_celery", BROKER_VARIABLE)
    if not os.environ.get(POSTGRES_VARIABLE):
        raise ConfigError(f"Celery workers need a database that they share. Set {POSTGRES_VARIABLE} as well.")
    return True


def _settings() -> dict[str, Any]:
    return {
        "telemetry": {"enabled": False},
        "nux": {"enabled": False},
        # Only backfills queue behind each other, so the daily run always starts at once.
        "concurrency": {
            "runs": {"max_concurrent_runs": -1, "tag_concurrency_limits": [{"key": "dagster/backfill", "limit": 1}]}
        },
        "run_queue": {"dequeue_interval_seconds": 1},
        "run_monitoring": {"enabled": True, "start_timeout_seconds": 900},
        # Capturing standard error would take the terminal away from progress bars; messages go to the run's log.
        "compute_logs": {"module": "dagster._core.storage.noop_compute_log_manager", "class": "NoOpComputeLogManager"},
        "python_logs": {"managed_python_loggers": ["epf_pipeline"], "python_log_level": "INFO"},
        "retention": {"schedule": {"purge_after_days": 90}, "sensor": {"purge_after_days": 7}},
    }


def _storage(lake: Lake) -> dict[str, Any]:
    url = os.environ.get(POSTGRES_VARIABLE)
    if not url:
        return {
            "event_log_storage": {
                "module": "epf_pipeline.orchestration.event_log",
                "class": "BatchingEventLog",
                "config": {"base_dir": str(lake.dagster_home / "events")},
            }
        }
    _require("dagster_postgres", POSTGRES_VARIABLE)
    scheme, _, rest = url.partition("://")
    if not scheme.startswith("postgres") or not rest:
        raise ConfigError(f"{POSTGRES_VARIABLE} must look like postgresql://user:password@host:5432/database.")
    # SQLAlchemy's default driver is not the one that dagster-postgres installs.
    os.environ[POSTGRES_VARIABLE] = f"postgresql+psycopg2://{rest}"
    os.environ.update(PLAN_RANGES)  # PostgreSQL storage does not batch planned events
    return {"storage": {"postgres": {"postgres_url": {"env": POSTGRES_VARIABLE}}}}


def _require(module: str, variable: str) -> None:
    if find_spec(module) is None:
        raise ConfigError(f'{variable} is set, but its extra is not installed. Run `pip install ".[cluster]"`.')


def _write_yaml(path: Path, settings: dict[str, Any]) -> None:
    text = "# Written by epf at every start; changes are lost.\n" + yaml.safe_dump(settings, sort_keys=False)
    if not path.exists() or path.read_bytes() != text.encode():
        write_bytes(path, text.encode())

"""`epf worker`"""

import os

from epf_pipeline.errors import ConfigError
from epf_pipeline.lake.lake import Lake
from epf_pipeline.orchestration.executor import celery_settings
from epf_pipeline.orchestration.home import BROKER_VARIABLE, uses_celery
from epf_pipeline.orchestration.instance import open_instance


def serve_worker(lake: Lake) -> None:
    """Takes one step at a time, in its main process, so that the step can use every core."""
    if not uses_celery():
        raise ConfigError(f"Set {BROKER_VARIABLE} to the broker's address, such as redis://host:6379/0.")
    from dagster_celery.executor import CeleryExecutor
    from dagster_celery.make_app import make_app
    from dagster_celery.tasks import create_task

    open_instance(lake).dispose()
    app = make_app(CeleryExecutor.for_cli(**celery_settings()).app_args())
    create_task(app)
    name = f"epf-{os.getpid()}@%h"
    app.worker_main(
        ["worker", "--pool=solo", "--loglevel=WARNING", f"--hostname={name}", "--without-mingle", "--without-gossip"]
    )

from epf_pipeline.cli.options import LakePath
from epf_pipeline.lake.lake import Lake
from epf_pipeline.orchestration.processes.worker import serve_worker


def command(lake: LakePath = None) -> None:
    """Run backfill steps as a Celery worker. Needs EPF_CELERY_BROKER, EPF_POSTGRES_URL and the cluster extra."""
    serve_worker(Lake.open(lake, create=False))

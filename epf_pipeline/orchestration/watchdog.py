"""A sensor for what no run can report: a run that died, and a forecast that never came."""

from datetime import UTC, datetime, timedelta

import dagster as dg

from epf_pipeline.chain.monitoring.alerts import alert
from epf_pipeline.chain.refresh import market_queries
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import now
from epf_pipeline.orchestration.liveness import fail_dead_runs
from epf_pipeline.orchestration.resources import MARKET_TAG
from epf_pipeline.queries.forecasts import due_day
from epf_pipeline.queries.health import lateness

_INTERVAL = timedelta(minutes=5)


def failure_message(instance: dg.DagsterInstance, run_id: str) -> str:
    """The cause of a failed run in one line: that of its first failed step, else the run's own."""
    kinds = dg.DagsterEventType
    for entry in instance.all_logs(run_id, of_type={kinds.STEP_FAILURE, kinds.RUN_FAILURE}):
        event = entry.get_dagster_event()
        if not event.is_step_failure:
            return event.message or "The run failed."
        failure = event.step_failure_data
        if failure.user_failure_data and failure.user_failure_data.description:
            return failure.user_failure_data.description
        cause = failure.error and (failure.error.cause or failure.error)
        if cause and cause.cls_name == dg.DagsterExecutionInterruptedError.__name__:
            return "The run was interrupted. Run it again: it resumes where it stopped."
        return f"Step {event.step_key} failed: {cause.message.strip() if cause else 'no cause was recorded'}"
    return "The run was stopped."


def watchdog_sensor(lake: Lake, own_instance: bool) -> dg.SensorDefinition:
    @dg.sensor(
        name="watchdog" if own_instance else "epf_watchdog",
        minimum_interval_seconds=int(_INTERVAL.total_seconds()),
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Marks killed runs as failed. Posts failed runs and missed deadlines to EPF_WEBHOOK_URL.",
    )
    def watchdog(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        fail_dead_runs(lake, context.instance)
        since = datetime.fromtimestamp(float(context.cursor), UTC) if context.cursor else now() - _INTERVAL
        context.update_cursor(str(now().timestamp()))
        for run in context.instance.get_runs(
            dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE], updated_after=since)
        ):
            if own_instance or MARKET_TAG in run.tags:
                alert(lake, run.tags.get(MARKET_TAG, "lake"), [failure_message(context.instance, run.run_id)])
        for market in read_config(lake).markets.values():
            if market.scheduled:
                with market_queries(lake, market) as queries:
                    late = lateness(queries, due_day(market))
                alert(lake, market.name, [late] if late else [])
        return dg.SkipReason("The watchdog launches no runs.")

    return watchdog

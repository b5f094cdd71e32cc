"""Three markets at once, morning after morning, against services that hang, throttle, lie and deliver late.

`EPF_TEST_DAYS=365` makes it a year, which needs over an hour of CPU. `EPF_TEST_START` gives another first day.
"""

import os
import threading
import time as real_time
from concurrent.futures import ThreadPoolExecutor
from datetime import date, time, timedelta
from itertools import count
from unittest.mock import patch

import dagster as dg
import numpy as np

from epf_pipeline.lake.config_file import add_market, set_settings
from epf_pipeline.markets.clock import DAY, days_between, now
from epf_pipeline.orchestration.jobs import lake_definitions
from epf_pipeline.sources.download import http
from epf_pipeline_tests.lakes import query
from epf_pipeline_tests.sources.live import CET, KINDS, LiveServices, Trouble, simulated_clock
from epf_pipeline_tests.sources.loopback import point_at, serving

START = date.fromisoformat(os.environ.get("EPF_TEST_START", "2024-10-24"))
DAYS = days_between(START, START + (int(os.environ.get("EPF_TEST_DAYS", 3)) - 1) * DAY)
MARKETS = ("de_lu", "dk1", "fi")
SERVICES = ("energy_charts", "open_meteo", "energinet")


class Turns:
    """Threads on one simulated clock. One works at a time, and a pause hands over to the one that wakes first."""

    def __init__(self, clock):
        self.clock, self.changed, self.order = clock, threading.Condition(), count()
        self.waiting, self.working = [], None

    def run_together(self, work, items):
        tickets = [(now(), next(self.order)) for _ in items]
        self.waiting = tickets.copy()

        def in_turn(ticket, item):
            self._wait_for(ticket)
            try:
                return work(item)
            finally:
                self._hand_over()

        with ThreadPoolExecutor(len(items)) as pool:
            results = pool.map(in_turn, tickets, items)
            self._hand_over()
            return list(results)

    def pause(self, seconds):
        ticket = now() + timedelta(seconds=seconds), next(self.order)
        self.waiting.append(ticket)
        self._hand_over()
        self._wait_for(ticket)

    def _hand_over(self):
        with self.changed:
            if self.waiting:
                self.working = min(self.waiting)
                self.waiting.remove(self.working)
                self.clock.move_to(max(now(), self.working[0]))
                self.changed.notify_all()

    def _wait_for(self, ticket):
        with self.changed:
            self.changed.wait_for(lambda: self.working == ticket)


def troubles_of(day, rng):
    """The first mornings have every service down all day; later ones have random troubles for some hours."""
    start = CET.instant(day, time(10))
    if kind := dict(zip(DAYS, ("unavailable", "hang"), strict=False)).get(day):
        return [Trouble(service, kind, start, start + timedelta(hours=6)) for service in SERVICES]
    return [
        Trouble(service, rng.choice(KINDS), start, start + timedelta(hours=rng.choice([0.7, 1.5, 6])))
        for service in SERVICES
        if day == DAYS[2] or rng.random() < 0.3
    ]


def scheduled_run(definitions, market):
    instance, at = dg.DagsterInstance.ephemeral(), CET.instant(CET.today(), time(10, 30))
    with dg.build_schedule_context(instance, at, repository_def=definitions.get_repository_def()) as context:
        (request,) = definitions.resolve_schedule_def(f"{market}_daily").evaluate_tick(context).run_requests
    job = definitions.resolve_job_def(f"{market}_chain")
    assets = [key for key in job.asset_layer.executable_asset_keys if key.path[-1] != "report"]
    quiet = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
    with instance:
        return job.execute_in_process(
            quiet, instance, request.partition_key, tags=request.tags, asset_selection=assets
        ).success


def check_issues(lake, day):
    """Each market's first issue of the morning is out within ten minutes, and its last one before the gate."""
    issues = f"""SELECT market, min(issued_at), max(issued_at) FROM issued_forecasts
        WHERE method = 'team' AND delivery_day = '{day + DAY}' GROUP BY market ORDER BY market"""
    markets, firsts, lasts = zip(*query(lake, issues), strict=True)
    assert markets == MARKETS
    assert max(firsts) < CET.instant(day, time(10, 40))
    assert max(lasts) < CET.instant(day, time(12))


def test_every_forecast_is_issued_before_the_gate(lake, epf):
    first_day, rng = START - 40 * DAY, np.random.default_rng(0)
    places = [{"name": role, "role": role, "latitude": 55, "longitude": 10} for role in ("onshore_wind", "sun")]
    set_settings(lake, "methods", "team", {"base": "ensemble", "members": ["naive_day", "naive_week"]})
    with (
        simulated_clock(CET.instant(START - DAY, time(9)), tick=True) as clock,
        serving(services := LiveServices(first_day)) as address,
    ):
        point_at(lake, address)
        for market in MARKETS:
            add_market(lake, market, first_day=first_day, methods=["team"], places=places)
            assert epf("fetch", market).code == 0
        turns, definitions = Turns(clock), lake_definitions(lake)
        with (
            patch.object(http, "pause", turns.pause),
            patch.object(type(clock), "shift", lambda _, seconds: turns.pause(seconds)),
            patch("dagster._core.execution.plan.active.time", wraps=real_time, sleep=turns.pause),
        ):
            for day in DAYS:
                services.troubles, services.requests = troubles_of(day, rng), []
                clock.move_to(CET.instant(day, time(10, 30)))
                assert all(turns.run_together(lambda market: scheduled_run(definitions, market), MARKETS))
                check_issues(lake, day)

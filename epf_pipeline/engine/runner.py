"""Carries out plans: fit at the anchor, update day by day, predict."""

import os
import pickle
import threading
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby
from typing import Any, Literal

import joblib
from threadpoolctl import threadpool_limits

from epf_pipeline.arrays import Floats
from epf_pipeline.engine.calls import described, fitted
from epf_pipeline.engine.outlook import later_days
from epf_pipeline.engine.parts import checked, in_half_hours, stacked
from epf_pipeline.engine.planning import Plan
from epf_pipeline.errors import ConfigError
from epf_pipeline.features.history import History
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.markets.clock import DAY, are_half_hours
from epf_pipeline.methods.interface import Forecast, Method
from epf_pipeline.reasons import Code, Explained, Reasons, reason

Status = Literal["ok", "fallback", "skipped", "failed"]

_BATCH_DAYS = 14
_SECONDS_WORTH_A_POOL = 6.0


@dataclass(frozen=True)
class Outcome(Explained):
    """What became of one plan."""

    plan: Plan
    status: Status
    reasons: Reasons = ()
    forecast: Forecast | None = None
    train_start: date | None = None
    train_end: date | None = None
    fit_seconds: float = 0.0
    model: bytes | None = None
    """The pickled model, for the days that the caller asked to keep."""
    outlook_reasons: Reasons = ()

    @property
    def days(self) -> tuple[Forecast, ...]:
        """The delivery day and the later ones."""
        return () if self.forecast is None else (self.forecast, *self.forecast.later)

    @property
    def points(self) -> Floats | None:
        return stacked(self.days, "hourly") if self.days else None

    @property
    def bands(self) -> Floats | None:
        return stacked(self.days, "bands") if any(day.quantiles is not None for day in self.days) else None


def failure(plan: Plan, error: str) -> Outcome:
    return Outcome(plan, "failed", (reason(Code.FAILED, error=error),))


def run_plans(
    method: Method,
    table: FeatureTable,
    plans: Sequence[Plan],
    keep: Collection[date] = (),
    resume: tuple[date, Any] | None = None,
) -> Iterator[list[Outcome]]:
    """Yields outcomes in batches, in the order of `plans`; on every core once the work proves long enough.

    `resume` is a day and its model, from which the first plan goes on instead of replaying from its anchor. The
    caller vouches that the model is the one that this replay would reach on that day. It may be changed in place.
    """
    batches = _batches(plans)
    cores = worker_count()
    for done, batch in enumerate(batches, start=1):
        started = time.perf_counter()
        yield _run_batch(method, table, batch, keep, resume if done == 1 else None)
        rest = batches[done:]
        seconds_left = (time.perf_counter() - started) * len(rest)
        if cores > 1 and len(rest) > 1 and seconds_left > _SECONDS_WORTH_A_POOL:
            with joblib.parallel_config(
                "loky", inner_max_num_threads=1, initializer=_start_worker, initargs=(os.getpid(),)
            ):
                pool = joblib.Parallel(cores, return_as="generator", max_nbytes=None, batch_size=1)
                yield from pool(joblib.delayed(_run_batch)(method, table, later, keep) for later in rest)
            return


def worker_count() -> int:
    text = os.environ.get("EPF_WORKERS", "")
    if text and not (text.isdecimal() and int(text) > 0):
        raise ConfigError(f"EPF_WORKERS is '{text}'. Set it to a number of processes, or unset it to use every core.")
    return int(text) if text else int(joblib.cpu_count())


def _start_worker(parent: int) -> None:
    """Workers yield the processor to a daily run, and do not outlive a backfill that was killed."""
    os.nice(5)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _batches(plans: Sequence[Plan]) -> list[list[Plan]]:
    """Cuts only between fits, so that no fit runs twice. A batch's work includes the replay from its anchor."""
    batches: list[list[Plan]] = []
    for _, days in groupby(plans, key=lambda plan: plan.anchor):
        if not batches or (batches[-1][-1].day - min(batches[-1][0].anchor, batches[-1][0].day)).days >= _BATCH_DAYS:
            batches.append([])
        batches[-1].extend(days)
    return batches


@contextmanager
def _one_thread() -> Iterator[None]:
    """Cores go to days instead of threads, and results do not depend on their number."""
    # A limit reaches only the libraries that are loaded. SciPy has a BLAS of its own, which methods load late;
    # any other library that is loaded meanwhile reads the variable.
    import scipy.linalg  # noqa: F401

    before = os.environ.get("OMP_NUM_THREADS")
    os.environ["OMP_NUM_THREADS"] = "1"
    try:
        with threadpool_limits(1):
            yield
    finally:
        if before is None:
            os.environ.pop("OMP_NUM_THREADS", None)
        else:
            os.environ["OMP_NUM_THREADS"] = before


def _run_batch(
    method: Method,
    table: FeatureTable,
    plans: list[Plan],
    keep: Collection[date],
    resume: tuple[date, Any] | None = None,
) -> list[Outcome]:
    outcomes = []
    replay = None
    with _one_thread():
        for plan in plans:
            if plan.skipped:
                outcomes.append(Outcome(plan, "skipped", (plan.skipped,)))
                continue
            if replay is None or (replay.anchor, replay.inputs) != (plan.anchor, plan.inputs):
                replay = _Replay(method, table, plan.anchor, plan.inputs)
                if resume is not None and plan is plans[0] and plan.anchor <= resume[0] <= plan.day:
                    replay.start_from(*resume)
            try:
                outcomes.append(replay.forecast(plan, keep_model=plan.day in keep))
            except Exception as error:  # any fault of a method, a user's own included, costs only its days
                outcomes.append(failure(plan, described(error)))
    return outcomes


class _Replay:
    """One fit and its updates."""

    def __init__(self, method: Method, table: FeatureTable, anchor: date, inputs: tuple[str, ...]) -> None:
        self.method, self.table, self.anchor, self.inputs = method, table, anchor, inputs
        self.model: Any = None
        self.reached: date | None = None
        self.fault: Exception | None = None
        limiting = inputs if method.young_input_days is None else ()
        self.train_start = table.day(table.first_row_in_view(anchor, method.memory, limiting))

    def start_from(self, day: date, model: Any) -> None:
        self.model, self.reached = model, day if self.method.updates else self.anchor

    def view(self, day: date, days_ahead: int = 1) -> History:
        method, young = self.method, self.method.young_input_days is not None
        return self.table.view(day, method.memory, self.inputs, method.reads_quarter_hours, young, days_ahead)

    def advance(self, day: date) -> date:
        """Brings the model to `day`; returns the last day on which it learned."""
        if self.fault:
            raise self.fault
        try:
            if self.reached is None:
                self.model = fitted(self.method, self.view(self.anchor))
                self.reached = self.anchor
            while self.method.updates and self.reached < day:
                self.reached += DAY
                self.model = self.method.update(self.model, self.view(self.reached))
        except Exception as error:
            self.fault = error
            raise
        return self.reached

    def forecast(self, plan: Plan, keep_model: bool) -> Outcome:
        started = time.perf_counter()
        learned_on = self.advance(plan.day)
        # The delivery day is shown nothing of the later days, so it cannot depend on how many there are.
        history = self.view(plan.day)
        forecast = checked(self.method.predict(self.model, history))
        lacking: Reasons = ()
        if plan.days_ahead > 1:
            later, lacking = later_days(self.method, self.model, self.view(plan.day, plan.days_ahead), forecast)
            forecast = replace(forecast, later=later)
        if history.quarter_hours is not None and are_half_hours(history.quarter_hours):
            forecast = in_half_hours(forecast)
        return Outcome(
            plan,
            "fallback" if plan.stand_ins else "ok",
            plan.stand_ins,
            forecast,
            train_start=self.train_start,
            train_end=learned_on - self.table.target.lag * DAY,
            fit_seconds=time.perf_counter() - started,
            model=_pickled(self.model) if keep_model else None,
            outlook_reasons=lacking,
        )


def _pickled(model: Any) -> bytes | None:
    """A user's model that does not pickle costs only its keeping, not its forecast."""
    try:
        return pickle.dumps(model)
    except (pickle.PicklingError, TypeError, AttributeError):
        return None

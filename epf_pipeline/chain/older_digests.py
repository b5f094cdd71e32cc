"""A retrain of format 1 or 2 has one fingerprint over its code, parameters and data. This gives it today's digests."""

import json
import zlib
from contextlib import suppress
from datetime import date
from functools import cache, lru_cache
from typing import Any

from epf_pipeline.engine.basis import Planner
from epf_pipeline.engine.digests import Digests, Reading, Sums, TableDigests, digest, window
from epf_pipeline.engine.planning import Plan, anchor_of
from epf_pipeline.errors import ConfigError
from epf_pipeline.lake.retrains import Retrain
from epf_pipeline.markets.clock import days_between
from epf_pipeline.methods.interface import Method
from epf_pipeline.methods.registry import built_in_methods, with_parameters

_FEEDING_VERSION = 2
_OTHER = "other data"


def translated(row: Retrain, reading: Reading | None, planner: Planner) -> tuple[Reading | None, Digests]:
    """Where a fingerprint still matches the data, the digests are those of that data. Else they match nothing."""
    day, table, digests = row.delivery_day, planner.table, planner.digests
    if row.status == "skipped":
        plan = planner.plan(day)
        return None, planner.basis(plan).digests if plan.skipped else Digests(_OTHER)
    readings = [reading] if reading else _format_1_readings(row, planner)
    if not (usable := [each for each in readings if digests.covers(each, day)]):
        return readings[0], Digests(_OTHER)
    same = [each for each in usable if row.is_failure or row.fingerprint in _fingerprints(row, each, digests)]
    reading = (same or usable)[0]
    now = digests.of(reading, day, row.days_ahead or 1)
    if row.is_failure:  # it has no fingerprint. What stood in was a copy of the last day, or of that a week before
        copies = [table.target.values[table.row(day) - back].tolist() for back in (0, 6)]
        return reading, now if row.hourly is None or row.hourly.tolist() in copies else Digests(_OTHER)
    if not same:
        now = now._replace(members=_OTHER) if table.members else now._replace(data=_OTHER)
    holidays, members, inputs = digests.later(reading, day, row.days_ahead or 1)
    if row.outlook_fingerprint and row.outlook_fingerprint != digest((_FEEDING_VERSION, holidays, members + inputs)):
        now = now._replace(member_outlooks=_OTHER) if table.members else now._replace(outlook=_OTHER)
    return reading, now


def _format_1_readings(row: Retrain, planner: Planner) -> list[Reading]:
    """It stored none. It followed the calendar unless history was short, and an input cut its window."""
    method, table, day = _as_stored(row.code_version, row.params) or planner.method, planner.table, row.delivery_day
    anchor = min(anchor_of(method, table, day), day)
    too_early = table.target.real_rows(table.row(anchor) - method.memory + 1, table.row(anchor)) < method.min_days
    plans = [
        Plan(day, each, tuple(json.loads(row.inputs))) for each in days_between(anchor, day if too_early else anchor)
    ]
    return [Reading.of(method, plan)._replace(young_inputs=False) for plan in plans]


@cache
def _as_stored(code_version: str, params: str) -> Method | None:
    """The built-in method of that class with those parameters, if there still is one."""
    for method in (entry.method for entry in built_in_methods().values()):
        if type(method).__name__ == code_version.partition(".")[0]:
            known = {key: value for key, value in json.loads(params).items() if key in type(method).model_fields}
            with suppress(ConfigError):
                return with_parameters(method, known)
    return None


def _fingerprints(row: Retrain, reading: Reading, digests: TableDigests) -> list[str]:
    """The first lakes hashed the parameters as they stand in `params`, and later ones in sorted order."""
    table, spans = digests.table, [_span(reading, digests, *rows) for rows in digests.spans(reading, row.delivery_day)]
    lags = [table.target.lag, *(table.inputs[key].lag for key in reading.inputs)]
    facts = date.isoformat(reading.anchor), reading.inputs, row.note, lags, spans
    forms = json.dumps(json.loads(row.params), sort_keys=True), row.params
    return [digest(((row.code_version, params), *facts)) for params in forms]


def _span(reading: Reading, digests: TableDigests, start: int, first: int, end: int) -> list[int]:
    table, sums = digests.table, _sums(digests)
    past = min(start + table.target.lag, end)
    found = [window(digests.target, past, end), window(sums[None], start, end)]
    for key in reading.inputs:
        fresh = at_gate.days if (at_gate := table.inputs[key].at_gate) else 0
        found.append(window(sums[key], start, end - fresh))
        found += [zlib.crc32(table.inputs[key].stand_ins(start, end).tobytes())] if reading.young_inputs else []
        found += [window(sums[key, "at gate"], max(first + 1 - fresh, 0), end)] if at_gate else []
    if reading.reads_quarter_hours and table.clears_in_quarter_hours[end]:
        found.append(window(digests.quarters, past, end))
    return found


@lru_cache(2)
def _sums(digests: TableDigests) -> dict[Any, Sums]:
    table = digests.table
    sums: dict[Any, Sums] = {None: digests.sums(table.holiday, table.before_holiday, *table.members.values())}
    sums |= {key: digests.sums(series.values) for key, series in table.inputs.items()}
    return sums | {(key, "at gate"): digests.sums(s.at_gate.values) for key, s in table.inputs.items() if s.at_gate}

"""Which stored days a run would not give today, and why: the tables `stale_days` and `methods`."""

import json
import re
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from enum import IntFlag, auto
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from epf_pipeline.arrays import Integers
from epf_pipeline.chain.features import features_of_older_formats, update_features
from epf_pipeline.chain.older_digests import translated
from epf_pipeline.engine.basis import Basis, Change, Planner
from epf_pipeline.engine.digests import FEEDING_VERSION, Digests, Reading, digest
from epf_pipeline.errors import ConfigError, MissingDataError
from epf_pipeline.features.table import FeatureTable
from epf_pipeline.lake.feature_store import features_file
from epf_pipeline.lake.files import stamp
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import read_table, stored_signature, write_table
from epf_pipeline.lake.retrains import Retrain, read_retrains, retrain_files
from epf_pipeline.lake.schema import TABLES
from epf_pipeline.markets.config import Config
from epf_pipeline.markets.market import Market
from epf_pipeline.methods.custom.loading import Broken
from epf_pipeline.methods.registry import Registry

VERSION = 3


class Cause(IntFlag):
    """The gravest comes first."""

    SETTINGS = auto()
    """Its parameters or its data have changed, by a setting, an import or a withdrawal. It leaves every score."""
    OUTLOOK = auto()
    """The same, for the later days of its outlook alone."""
    RELEASE = auto()
    """The code has changed. For that alone it stays in the scores."""


_FRESH = Cause(0)
_NEVER = np.iinfo(np.int64).max


def changes(planner: Planner, row: Retrain) -> Change:
    """All that has changed since a retrain was made."""
    reading = _reading(row.recipe)
    reading, digests = (
        (reading, Digests(*json.loads(row.digests))) if row.digests else translated(row, reading, planner)
    )
    basis = Basis(row.code_version, _sorted(row.params), reading, row.days_ahead or 1, digests)
    return planner.changes(row.delivery_day, basis, as_it_read=row.is_failure)


def recipe_text(reading: Reading | None, chosen: list[str]) -> str:
    """The `recipe` of a retrain."""
    if reading is None:
        return "{}"
    reads = reading._asdict()
    return json.dumps(
        {"anchor": str(reads.pop("anchor")), "inputs": reads.pop("inputs"), "reads": reads, "chosen": chosen}
    )


def _reading(recipe: str | None) -> Reading | None:
    facts = json.loads(recipe or "{}")
    return Reading(date.fromisoformat(facts["anchor"]), tuple(facts["inputs"]), **facts["reads"]) if facts else None


@cache
def _sorted(params: str) -> str:
    return json.dumps(json.loads(params), sort_keys=True)


def update_stale_days(lake: Lake, config: Config, market: Market) -> dict[str, dict[date, str]]:
    """Checks every stored day again if anything has changed. Returns the gravest cause by method and day."""
    registry, table = Registry(config.methods, lake.root), None
    with suppress(MissingDataError):  # without a target, no stored day can stand
        table = update_features(lake, market)
    with lake.lock("verdicts", market.name):
        files = retrain_files(lake, market.name)
        stamps = [(file.parent.name, file.name, stamp(file)) for file in (features_file(lake, market.name), *files)]
        signature = digest((code_of(registry), table is None, stamps, config.methods, market.methods, market.retired))
        days_file, methods_file = (_file(lake, market, name) for name in ("days", "methods"))
        if stored_signature(days_file) != signature or stored_signature(methods_file) != signature:
            rows = [
                row
                for file in files
                for row in read_retrains(
                    file, replaced=True, points_only=True, bands=registry.is_member(file.parent.name)
                )
            ]
            record = _Record(registry, table, rows, cache(lambda: features_of_older_formats(lake, market)))
            write_table(methods_file, _roles(market, record), signature)
            write_table(days_file, _stale_days(market, record), signature)
        stale, stored = defaultdict[str, dict[date, str]](dict), read_table(days_file)
        for row in [] if stored is None else stored.to_pylist():
            stale[row["method"]][row["delivery_day"]] = row["cause"]
        return stale


def code_of(registry: Registry) -> object:
    """Changes with any method's code or defaults."""
    methods = [(entry.method.code_version, entry.method.model_dump_json()) for entry in registry.entries.values()]
    return VERSION, FEEDING_VERSION, methods


def up_to_date_methods(lake: Lake, config: Config, market: Market, day: date) -> list[str]:
    """The methods of the daily run, but for those whose forecast of `day` is stale."""
    stale = update_stale_days(lake, config, market)
    methods = Registry(config.methods, lake.root).with_members(market.methods)
    return [name for name in methods if stale[name].get(day) != "settings"]


class _Record:
    """All the retrains of a market, replaced ones included, against the methods and the data as they are now."""

    def __init__(
        self, registry: Registry, table: FeatureTable | None, rows: list[Retrain], older: Callable[[], FeatureTable]
    ) -> None:
        self.registry, self.table, self._older_table = registry, table, older
        self.rows: dict[str, list[Retrain]] = defaultdict(list)
        for row in rows:
            self.rows[row.method].append(row)
        self.current = {name: {r.delivery_day: r for r in own if r.is_current} for name, own in self.rows.items()}
        self._planners: dict[tuple[str, bool], Planner] = {}
        self._spells: dict[tuple[str, bool], Integers] = {}

    def is_usable(self, name: str) -> bool:
        return name in self.registry.entries and not isinstance(self.registry[name], Broken)

    def members(self, name: str) -> tuple[str, ...]:
        if self.is_usable(name):
            return tuple(self.registry[name].member_names)
        return tuple(json.loads(self.rows[name][-1].params).get("members", ()))

    def causes(self, row: Retrain) -> Cause:
        """Also of days without a forecast, since an ensemble would read one that its member could make now."""
        if self.table is None:
            return Cause.SETTINGS
        found = changes(self._planner(row.method, self.table), row)
        if not row.digests and row.hourly is not None and found & ~(Change.CODE | Change.PARAMETERS):
            # Where the same raw data now gives another table, it is the code that has changed.
            as_then = changes(self._planner(row.method, self._older_table()), row)
            found = as_then | Change.CODE if found & ~as_then else found
        if row.is_failure:  # it stands as long as a run would fail alike
            code = Change.CODE | Change.PARAMETERS if row.method in self.registry.entries else Change.NONE
            return Cause.SETTINGS if found & (code | Change.DATA | Change.MEMBERS) else _FRESH
        if row.status == "skipped":
            return Cause.SETTINGS if found and self.is_usable(row.method) else _FRESH
        causes = Cause.RELEASE if Change.CODE in found else _FRESH
        if Change.DATA in found or (found & (Change.CODE | Change.PARAMETERS) and self._changed_by_user(row, found)):
            causes |= Cause.SETTINGS
        causes |= self._of_members(row, then=bool(found & (Change.MEMBERS | Change.MEMBER_OUTLOOKS)))
        # Members give other forecasts after a release too. Without one, they have read something else.
        if Change.MEMBERS in found and Cause.RELEASE not in causes:
            causes |= Cause.SETTINGS
        if Change.OUTLOOK in found or (Change.MEMBER_OUTLOOKS in found and Cause.RELEASE not in causes):
            causes |= Cause.OUTLOOK
        return causes

    def _planner(self, name: str, table: FeatureTable) -> Planner:
        if (key := (name, table is self.table)) not in self._planners:
            method = self.registry[name] if name in self.registry.entries else Broken(fault="it is gone from epf.toml")
            members = {member: self.current.get(member, {}) for member in self.members(name)}
            self._planners[key] = Planner(name, method, table, members)
        return self._planners[key]

    def _changed_by_user(self, row: Retrain, found: Change) -> bool:
        """As opposed to a release. Code that is gone, or only ever fails, changes nothing."""
        if not self.is_usable(row.method):
            return False
        if Change.CODE not in found:
            return True
        method = self.registry[row.method]
        if _identity(row.code_version) != _identity(method.code_version):
            attempts = [each.is_failure for each in self.rows[row.method] if each.code_version == method.code_version]
            if not (attempts and all(attempts)):
                return True
        before, now = json.loads(row.params), method.model_dump(mode="json")
        chosen = [*self.registry.chosen(row.method), *json.loads(row.recipe or "{}").get("chosen", [])]
        return any(before.get(key) != now.get(key) for key in chosen)

    def _of_members(self, row: Retrain, then: bool) -> Cause:
        """An ensemble's day is no fresher than the members' days that it read: today's, or those current `then`."""
        causes, last = 0, row.delivery_day.toordinal()
        for member in self.members(row.method):
            spells = self._stale_spells(member, then)
            if len(spells):
                reading = _reading(row.recipe) or self._planners[row.method, True].method
                window = slice(*np.searchsorted(spells[:, 0], [last - reading.memory, last + 1]))
                _, since, until, cause = spells[window].T
                read = (since <= _instant(row)) & (_instant(row) < until) if then else slice(None)
                causes |= int(np.bitwise_or.reduce(cause[read]))
        return Cause(causes)

    def _stale_spells(self, name: str, replaced: bool) -> Integers:
        """(retrains, 4), by day: the day of each stale retrain, from when and until when it was current, its causes."""
        if (name, replaced) not in self._spells:
            self._spells[name, replaced] = np.zeros((0, 4), np.int64)  # ends the search if a method is its own member
            rows = [row for row in self.rows.get(name, []) if row.is_current or (replaced and row.hourly is not None)]
            spells = [
                (row.delivery_day.toordinal(), _instant(row), _NEVER if row.is_current else _instant(following), cause)
                for row, following in pairwise([*rows, *rows[:1]])
                if (cause := self.causes(row))
            ]
            self._spells[name, replaced] = np.array(spells, np.int64).reshape(-1, 4)
        return self._spells[name, replaced]

    def stale(self, name: str) -> dict[date, Cause]:
        return {date.fromordinal(day): Cause(cause) for day, *_, cause in self._stale_spells(name, False).tolist()}


def _instant(row: Retrain) -> int:
    return round(row.fitted_at.timestamp() * 1e6)


def _identity(code_version: str) -> str:
    """A code version without its number: the class, and for a user's own the digest of its source."""
    return re.sub(r"\.\d+(?=(\.[0-9a-f]{12})?$)", "", code_version, count=1)


def _file(lake: Lake, market: Market, name: str) -> Path:
    return lake.folder("verdicts", market.name) / f"{name}.parquet"


def _stale_days(market: Market, record: _Record) -> pa.Table:
    rows: list[dict[str, Any]] = []
    for name in sorted(record.current):
        for day, causes in record.stale(name).items():
            if record.current[name][day].hourly is not None:
                names = [str(cause.name).lower() for cause in causes]
                facts = {"cause": names[0], "causes": ", ".join(names)}
                rows.append({"market": market.name, "method": name, "delivery_day": day} | facts)
    return pa.Table.from_pylist(rows, TABLES["stale_days"].arrow)


def _roles(market: Market, record: _Record) -> pa.Table:
    members = {member for name in record.current for member in record.members(name)}
    of_listed = {member for name in market.methods if name in record.current for member in record.members(name)}
    daily = set(market.methods)
    with suppress(ConfigError):  # a run reports a listed method that does not exist
        daily |= set(record.registry.with_members(market.methods))
    roles = dict.fromkeys(members, "member") | dict.fromkeys(market.methods, "listed")
    roles |= dict.fromkeys(record.current.keys() - record.registry.entries.keys(), "gone")
    roles |= dict.fromkeys(market.retired, "retired")
    rows = [
        {"market": market.name, "method": name, "role": roles.get(name, "other"), "in_daily_run": name in daily}
        | {"starts_early": name in of_listed}
        for name in sorted(record.current)
    ]
    return pa.Table.from_pylist(rows, TABLES["methods"].arrow)

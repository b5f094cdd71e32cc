"""Keeps the replies of a feed of ordinary series as deliveries, and knows which days the market has."""

import logging
import time
from datetime import date

import numpy as np
import pandas as pd

from epf_pipeline.chain.ingest.deliveries import Arrival, store
from epf_pipeline.chain.ingest.feed_download import OtherQuantityError
from epf_pipeline.chain.ingest.importing import clean_market
from epf_pipeline.lake.files import stamp
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import OBSERVED, read_observations
from epf_pipeline.lake.raw import record_file
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.download.feeds import Reply
from epf_pipeline.sources.interface import NoDataError
from epf_pipeline.sources.recognition import read_file

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_SAVES = 5
"""A save rewrites the market's values, which takes longer than most requests."""


class Holdings:
    """The days on which each series of a market has every hour observed. One serves all the feeds of a fetch."""

    def __init__(self, lake: Lake, market: Market) -> None:
        self.lake, self.market = lake, market
        self._days: dict[str, set[date]] = {}
        self._as_of: str | None = None

    def whole_days(self, series: str) -> set[date]:
        if (as_of := stamp(record_file(self.lake, self.market.name))) != self._as_of:
            clean_market(self.lake, self.market)
            rows = read_observations(self.lake, self.market.name)
            rows = rows[rows["quality"].isin((OBSERVED, "clock_change"))]
            self._days = {str(name): self._whole(days) for name, days in rows.groupby("series")["delivery_day"]}
            self._as_of = as_of
        return self._days.get(series, set())

    def _whole(self, day_of_each_hour: pd.Series) -> set[date]:
        clock, counts = self.market.clock, day_of_each_hour.value_counts()
        periods = clock.periods(counts.index.min().date(), counts.index.max().date())
        days, hours = np.unique(clock.delivery_days(periods), return_counts=True)
        return set(days[counts.reindex(days).to_numpy() == hours].tolist())


class SeriesShelf:
    def __init__(self, holdings: Holdings, source: str, series: tuple[str, ...]) -> None:
        self.holdings, self.market, self.source, self.series = holdings, holdings.market, source, series
        self.stored = 0
        self._unsaved: list[Arrival] = []
        self._saved_at = time.monotonic()

    def whole_days(self) -> set[date]:
        return set().union(*map(self.holdings.whole_days, self.series))

    def take(self, reply: Reply, first: date, last: date) -> date | None:
        contents = read_file(reply.name, reply.content, self.market, reply.options)
        for error in contents.refused.values():
            if not isinstance(error, NoDataError):
                raise error
        if not contents.readings:
            return None
        for note in contents.notes:
            log.warning("%s", note)
        self._unsaved.append(Arrival.of(reply.name, reply.content, contents, self.source, reply.options))
        if time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES:
            self.save()
        ends = [curve.starts[-1] for _, reading in contents.readings for curve in reading.curves]
        reached: date = self.market.clock.delivery_days(pd.DatetimeIndex([min(ends)], tz="UTC"))[0].item()
        return reached

    def save(self) -> None:
        arrivals, self._unsaved = self._unsaved[::-1], []
        intake = store(self.holdings.lake, self.market, arrivals)
        self.stored += len(intake.stored)
        self._saved_at = time.monotonic()
        for reason in intake.refused.values():
            raise OtherQuantityError(reason)

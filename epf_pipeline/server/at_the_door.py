"""Periods in the unit that a request asks for, with the market's tariff or without."""

from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Self

import numpy as np
import pandas as pd

from epf_pipeline.errors import ConfigError, MissingDataError
from epf_pipeline.markets.market import Market
from epf_pipeline.queries.door_prices import DoorPrices, door_prices
from epf_pipeline.server.periods import Period
from epf_pipeline.server.refusal import Refusal
from epf_pipeline.server.snapshots import Snapshot
from epf_pipeline.server.wire import require_price_per_mwh

DECIMALS = 9
"""Enough for every digit that an exchange publishes, also per kWh, and few enough to hide binary fractions."""


@dataclass(frozen=True)
class Pricing:
    unit: str
    door: DoorPrices | None
    per_kwh: bool

    @classmethod
    def asked(cls, snapshot: Snapshot, market: Market, tariff: bool, per: str | None) -> Self:
        """`per` is `kWh` or `MWh`; by default a kWh with the tariff, and else the market's own unit."""
        if per:
            require_price_per_mwh(market, "unit")
        try:
            door = door_prices(snapshot.lake, market) if tariff else None
        except ConfigError as error:
            raise Refusal(422, str(error), "tariff") from None
        except MissingDataError as error:
            raise Refusal(503, str(error)) from None
        per = per or ("kWh" if door else None)
        return cls(f"{door.currency if door else market.currency}/{per}" if per else market.unit, door, per == "kWh")

    @property
    def key(self) -> tuple[str, float | None, str | None]:
        """What can change a reply within one snapshot."""
        return self.unit, self.door.rate if self.door else None, self.door.rate_note if self.door else None

    @property
    def warnings(self) -> list[str]:
        return self.door.warnings if self.door else []

    @property
    def headers(self) -> dict[str, str]:
        day = self.door and self.door.rate_day
        return {"EPF-Exchange-Rate-Day": str(day)} if day else {}

    def of(self, periods: list[Period]) -> list[Period]:
        """Of one or more periods of the same length."""
        values = np.array([(period.value, *period.bands) for period in periods], float)
        if self.door:
            starts, length = pd.DatetimeIndex([period.start for period in periods]), periods[0].end - periods[0].start
            values = 1000 * self.door.of(values, starts, length // timedelta(minutes=1))
        values = (values / 1000 if self.per_kwh else values).round(DECIMALS)
        rows = np.where(np.isnan(values), np.array(None), values).tolist()
        return [replace(period, value=row[0], bands=tuple(row[1:])) for period, row in zip(periods, rows, strict=True)]

"""Wholesale prices as a household pays them: a market's tariff, with the exchange rate that is in force."""

from dataclasses import dataclass
from datetime import date

import pandas as pd

from epf_pipeline.arrays import Floats
from epf_pipeline.errors import ConfigError, MissingDataError
from epf_pipeline.lake.exchange_rates import read_rates
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.tariff import Tariff

_OLDEST_RATE_DAYS = 6
"""After Easter, the run on Wednesday morning is the first to find a newer rate than Thursday's."""


@dataclass(frozen=True)
class DoorPrices:
    market: Market
    tariff: Tariff
    rate: float
    rate_day: date | None = None
    """Of the ECB's rate; None for a fixed one."""

    @property
    def currency(self) -> str:
        return self.tariff.currency or self.market.currency

    @property
    def unit(self) -> str:
        return f"{self.currency}/kWh"

    @property
    def scale(self) -> float:
        """What one per MWh of the wholesale price adds."""
        return self.rate / 1000 * (1 + self.tariff.vat)

    @property
    def rate_note(self) -> str:
        """Empty where nothing is converted."""
        if self.currency == self.market.currency:
            return ""
        origin = f"the ECB's rate of {self.rate_day}" if self.rate_day else "a fixed rate"
        return f"1 {self.market.currency} = {self.rate:.6g} {self.currency}, {origin}"

    @property
    def warnings(self) -> list[str]:
        age = (self.market.clock.today() - self.rate_day).days if self.rate_day else 0
        return [f"the exchange rate is {age} days old: {self.rate_note}"] if age > _OLDEST_RATE_DAYS else []

    def of(self, wholesale: Floats, starts: pd.DatetimeIndex, minutes: int) -> Floats:
        """(periods, columns) per MWh to the same per kWh. Order is kept, so a quantile stays that quantile."""
        additions = self.tariff.additions(starts, minutes, self.market.local_clock, self.market.holidays)
        return wholesale * self.scale + additions[:, None] * (1 + self.tariff.vat)


def needs_ecb(market: Market) -> bool:
    tariff = market.tariff
    return tariff is not None and tariff.exchange_rate is None and tariff.currency not in (None, market.currency)


def door_prices(lake: Lake, market: Market) -> DoorPrices:
    tariff, table = market.tariff, f"[markets.{market.name}.tariff]"
    if tariff is None:
        raise ConfigError(f"{market.name} has no tariff. Add {table} to epf.toml.")
    if not needs_ecb(market):
        return DoorPrices(market, tariff, tariff.exchange_rate or 1.0)
    rates = read_rates(lake)
    if rates is None:
        raise MissingDataError(
            f"The ECB's rate for {tariff.currency} has not arrived yet. "
            f"`epf run {market.name}` fetches it; or set `exchange_rate` in {table}."
        )
    try:
        return DoorPrices(
            market, tariff, rates.per_euro[str(tariff.currency)] / rates.per_euro[market.currency], rates.day
        )
    except KeyError as error:
        raise ConfigError(f"{table}: currency: the ECB has no rate for {error}. Set `exchange_rate`.") from None


def tariff_state(lake: Lake, market: Market) -> tuple[DoorPrices | None, list[str]]:
    """For a page, which must appear in any case: the prices if there can be any, and what to warn of."""
    try:
        door = door_prices(lake, market) if market.tariff else None
    except (ConfigError, MissingDataError) as error:
        return None, [str(error)]
    return door, door.warnings if door else []

"""What a household pays for a kWh: (wholesale x rate + surcharge + grid fees) x (1 + vat)."""

import re
from datetime import time
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from epf_pipeline.arrays import Floats
from epf_pipeline.markets.clock import MarketClock
from epf_pipeline.markets.public_holidays import holiday_flags

# Far above any real fee or rate, in any currency. It keeps the totals finite.
Amount = Annotated[float, Field(strict=True, ge=-1e6, le=1e6, allow_inf_nan=False)]
Month = Annotated[int, Field(strict=True, ge=1, le=12)]


def clock_time(value: object) -> time:
    """`HH:MM`, or a TOML time. 24:00 is midnight."""
    found = re.fullmatch(r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)(:00)?", str(value))
    if not found:
        raise ValueError('write a time on the local clock, such as "06:00"')
    return time(int(found[1]) % 24, int(found[2]))


class GridFee(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True)

    per_kwh: Amount
    from_: time = Field(default=time(), alias="from")
    to: time = time()
    months: tuple[Month, ...] = Field(default=tuple(range(1, 13)), min_length=1)
    days: Literal["all", "working", "off"] = "all"

    _times = field_validator("from_", "to", mode="before")(clock_time)

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.from_ == self.to != time():
            raise ValueError("`from` and `to` are the same time. For the whole day, leave both out")
        return self

    def applies(self, wall_times: pd.DatetimeIndex, is_off: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Each minute is judged by its own date, also in a fee that passes midnight."""
        minute = wall_times.hour * 60 + wall_times.minute
        begun, ended = (minute >= at.hour * 60 + at.minute for at in (self.from_, self.to))
        in_hours = begun & ~ended if self.from_ < self.to else begun | ~ended
        on_day = {"all": True, "working": ~is_off, "off": is_off}[self.days]
        return in_hours & on_day & wall_times.month.isin(self.months)


class Tariff(BaseModel):
    """Amounts are per kWh in `currency`, before VAT."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    currency: str | None = None
    """By default the market's."""
    exchange_rate: Annotated[Amount, Field(gt=0)] | None = None
    """Units of `currency` for one of the market's; by default the ECB's newest."""
    vat: Amount = 0.0
    surcharge: Amount = 0.0
    grid_fees: tuple[GridFee, ...] = ()

    @field_validator("currency")
    @classmethod
    def _a_code(cls, currency: str | None) -> str | None:
        if currency is not None and not re.fullmatch("[A-Z]{3}", currency):
            raise ValueError('write its code of three capitals, such as "SEK"')
        return currency

    @field_validator("vat")
    @classmethod
    def _a_share(cls, vat: float) -> float:
        if not 0 <= vat < 1:
            raise ValueError("write a share from 0 to under 1, such as 0.25 for 25 %")
        return vat

    def additions(self, starts: pd.DatetimeIndex, minutes: int, clock: MarketClock, holidays: str | None) -> Floats:
        """The surcharge and the grid fees of each period. A fee that covers part of one counts for that part."""
        total = np.full(len(starts), self.surcharge)
        if not (self.grid_fees and len(starts)):
            return total
        offsets = pd.to_timedelta(np.tile(np.arange(minutes), len(starts)), "min")
        wall_times = clock.wall_times(starts.repeat(minutes) + offsets)
        first, last = wall_times.min().normalize(), wall_times.max()
        # Grid operators go by the law's holidays. Only in Sweden are the great eves treated like them.
        is_holiday = holiday_flags(holidays, first.date(), last.date(), customary=holidays == "SE")[
            (wall_times - first).days
        ]
        is_off = is_holiday | (wall_times.day_of_week >= 5)
        for fee in self.grid_fees:
            total += fee.per_kwh * fee.applies(wall_times, is_off).reshape(-1, minutes).mean(axis=1)
        return total

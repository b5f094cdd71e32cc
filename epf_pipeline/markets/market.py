"""What describes a market. Every field can be set in `epf.toml` under `[markets.NAME]`."""

import re
from datetime import date, datetime, time
from typing import Literal, Self
from zoneinfo import available_timezones

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from epf_pipeline.markets.clock import DAY, MarketClock, now
from epf_pipeline.markets.places import MOST_PLACES, Place
from epf_pipeline.markets.series import KNOWN_SERIES, MOST_DAYS_AHEAD, SeriesSpec
from epf_pipeline.markets.tariff import Tariff

_QUARTER_HOUR_MEMORY = 15
"""Days. As long as forecasts go on without any prices."""


class Battery(BaseModel):
    """The battery that is dispatched, and whose profit measures the value of a forecast."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    power_mw: float = Field(default=1.0, gt=0)
    capacity_mwh: float = Field(default=2.0, gt=0)
    round_trip_efficiency: float = Field(default=0.9, gt=0, le=1)
    cycles_per_day: float = Field(default=1.0, gt=0)
    wear_per_mwh: float = Field(default=0.0, ge=0)
    """A cost for each MWh sold."""
    fee_per_mwh: float = Field(default=0.0, ge=0)
    """A cost for each MWh bought or sold."""
    look_ahead_days: int = Field(default=1, ge=1, le=MOST_DAYS_AHEAD)
    """How many days it plans over. With more than one, it keeps its charge overnight where that pays."""


class Market(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str
    title: str = ""
    timezone: str
    """The auction's clock, which is not always the civil clock of the zone."""
    local_timezone: str | None = None
    """The clock on which its people live; by default the auction's."""
    currency: str = "EUR"
    gate_closure: time = time(12)
    holidays: str | None = None
    """ISO country code, with an optional subdivision: `IT`, `US-MA`."""
    first_day: date = date(2015, 1, 1)
    """Where downloads and static models start. Partitions start here, or earlier if the data does."""
    quarter_hours_from: date | None = None
    simulated: bool = False
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    places: tuple[Place, ...] = Field(default=(), max_length=MOST_PLACES)
    """The points whose weather is reduced to a few series. A list in `epf.toml` replaces the preset's."""
    places_edition: Literal[1, 2] = 2
    """Of the preset's places. A lake that began its weather with the first keeps it, unless this says otherwise."""

    target: str = "price"
    series: dict[str, SeriesSpec] = {}
    """Overrides of `KNOWN_SERIES`, field by field, and declarations of other series."""
    plausible_range: tuple[float, float] = (-600.0, 4000.0)

    zones: dict[str, str] = {}
    """This market's code at each operator."""
    default_sources: tuple[str, ...] = ()
    """What `epf fetch` switches on when `sources` is empty."""
    sources: tuple[str, ...] = ()
    """The services that runs download from."""

    methods: tuple[str, ...] = Field(default=("naive_day", "naive_week", "ensemble"), min_length=1)
    retired: tuple[str, ...] = ()
    """Methods whose records stay, but which are in no check, score or page."""
    days_ahead: int | None = Field(default=None, ge=1, le=MOST_DAYS_AHEAD)
    """How far the outlook reaches; by default a week when the market is simulated or has a source, else a day."""
    schedule: bool | None = None
    """Whether the daily schedule is on; by default, when the market is simulated or has a source."""
    run_at: time | None = None
    """When the daily run starts, on the market's clock; by default 90 minutes before gate closure."""
    retries: int = Field(default=3, ge=0)
    """How often the daily run waits for a failed download or late data before it falls back."""
    retry_seconds: float = Field(default=600, ge=0)
    battery: Battery = Battery()
    tariff: Tariff | None = None

    @field_validator("name")
    @classmethod
    def _usable_in_paths(cls, name: str) -> str:
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name):
            raise ValueError("use up to 40 lower-case letters, digits and underscores, and start with a letter")
        return name

    @field_validator("timezone", "local_timezone")
    @classmethod
    def _known_timezone(cls, timezone: str | None) -> str | None:
        if timezone is None:
            return None
        try:
            MarketClock(timezone).today()
        except (KeyError, ValueError, OSError):
            near = [zone for zone in sorted(available_timezones()) if zone.lower().endswith(timezone.lower())]
            example = near[0] if near else "Europe/Rome"
            raise ValueError(f"'{timezone}' is not a time zone; use an IANA name such as {example}") from None
        return timezone

    @field_validator("gate_closure", "run_at")
    @classmethod
    def _on_the_market_clock(cls, at: time | None) -> time | None:
        if at is not None and at.tzinfo is not None:
            raise ValueError('write the time on the market\'s clock, without an offset: "12:00"')
        return at

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.spec(self.target).lag < 1:
            raise ValueError(f"the target '{self.target}' cannot be known on its own day; give it a lag of 1 or more")
        if self.run_at is not None and self.run_at >= self.gate_closure:
            raise ValueError(f"run_at must be before gate closure ({self.gate_closure:%H:%M})")
        if self.tariff and self.unit != f"{self.currency}/MWh":
            raise ValueError(f"tariff: it needs prices in {self.currency}/MWh, and {self.target} is in '{self.unit}'")
        if self.tariff and self.tariff.currency in (None, self.currency) and self.tariff.exchange_rate not in (None, 1):
            raise ValueError(f"tariff.exchange_rate: name the `currency` into which it turns {self.currency}")
        return self

    @property
    def clock(self) -> MarketClock:
        return MarketClock(self.timezone)

    @property
    def local_clock(self) -> MarketClock:
        """For pages and tariffs. Delivery days are on `clock`."""
        return MarketClock(self.local_timezone or self.timezone)

    @property
    def label(self) -> str:
        """The name to show to people. A simulation always says that it is one."""
        return (self.title or self.name) + (" (simulated)" if self.simulated else "")

    @property
    def unit(self) -> str:
        return self.spec(self.target).unit

    @property
    def default_method(self) -> str:
        """The forecast that is shown and watched: the ensemble if it runs, else the last method listed."""
        return "ensemble" if "ensemble" in self.methods else self.methods[-1]

    @property
    def scheduled(self) -> bool:
        return self.schedule if self.schedule is not None else self.simulated or bool(self.sources)

    @property
    def outlook_days(self) -> int:
        """The benchmark sets have a source too, but no tomorrow."""
        live = self.simulated or bool(set(self.sources) - {"benchmark"})
        return self.days_ahead or (MOST_DAYS_AHEAD if live else 1)

    @property
    def run_time(self) -> time:
        if self.run_at is not None:
            return self.run_at
        return time(*divmod(max(0, self.gate_closure.hour * 60 + self.gate_closure.minute - 90), 60))

    @property
    def results_time(self) -> time:
        """When the evening run starts. Europe's results are due about an hour after gate closure."""
        return time(*divmod(min(24 * 60 - 1, self.gate_closure.hour * 60 + self.gate_closure.minute + 75), 60))

    def spec(self, series: str) -> SeriesSpec:
        overrides = self.series[series].model_dump(exclude_unset=True) if series in self.series else {}
        # A target under a name of the user's is known like a price. Measurements, such as power, have known names.
        usual = KNOWN_SERIES.get(series, SeriesSpec(lag=1) if series == self.target else SeriesSpec())
        spec = usual.model_copy(update=overrides)
        return spec.model_copy(update={"unit": spec.unit.replace("{currency}", self.currency)})

    def gate(self, delivery_day: date) -> datetime:
        """The instant at which the auction for a delivery day closes."""
        return self.clock.instant(delivery_day - DAY, self.gate_closure)

    def is_provisional(self, delivery_day: date) -> bool:
        """Whether a forecast that is made now comes before the morning of that day's auction."""
        return delivery_day > self.clock.tomorrow()

    def clears_in_quarter_hours(self, day: date, last_seen: date | None) -> bool:
        """`last_seen` is the newest earlier day whose prices came in quarter-hours. It tells where no setting does."""
        if self.quarter_hours_from is not None:
            return day >= self.quarter_hours_from
        return self.target == "price" and last_seen is not None and (day - last_seen).days <= _QUARTER_HOUR_MEMORY

    def auction_is_open(self, delivery_day: date) -> bool:
        return now() < self.gate(delivery_day)

"""The meaning of `epf.toml`: markets in use, variants of methods, and service settings."""

import re
import tomllib
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from epf_pipeline.errors import ConfigError, suggestion
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.places import preset_places
from epf_pipeline.markets.presets import PRESETS

Settings = TypeVar("Settings", bound=BaseModel)

_KEEP_RUNS_DAYS = 30
_DEEPEST = 40
"""Levels of tables and lists. No setting needs ten, and the libraries that read them overflow at a hundred or more."""


class SourceSettings(BaseModel):
    """`[sources.NAME]`. Credentials come from the environment, never from here."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    base_url: str | None = None
    timeout_seconds: float | None = None
    seconds_between_requests: float | None = None
    attempts: int | None = None


class _File(BaseModel):
    model_config = ConfigDict(extra="forbid")

    markets: dict[str, dict[str, Any]] = {}
    methods: dict[str, dict[str, Any]] = {}
    sources: dict[str, SourceSettings] = {}
    keep_runs_days: int = Field(default=_KEEP_RUNS_DAYS, ge=1, le=36500)


@dataclass(frozen=True)
class Config:
    markets: dict[str, Market]
    methods: dict[str, dict[str, Any]]
    """Variants and users' own methods by name; `methods.registry` gives them their meaning."""
    sources: dict[str, SourceSettings]
    keep_runs_days: int = _KEEP_RUNS_DAYS
    """The age at which a run leaves Dagster's history."""

    def market(self, name: str) -> Market:
        """A market in use, else the preset of that name."""
        return self.markets[name] if name in self.markets else build_market(name, {}, known=tuple(self.markets))


def validated(model: type[Settings], values: dict[str, Any], place: str) -> Settings:
    """Builds settings, turning pydantic's report into one line that names the place and the mend."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"]))
        message = fault["msg"].removeprefix("Value error, ").rstrip(".") + "."
        if fault["type"] == "extra_forbidden":
            message = "no such setting."
            if len(fault["loc"]) == 1:
                message += suggestion(key, model.model_fields) + f" The settings are: {', '.join(model.model_fields)}."
        raise ConfigError(f"{place}: {key + ': ' if key else ''}{message}") from None


def build_market(name: str, overrides: dict[str, Any], place: str = "", known: tuple[str, ...] = ()) -> Market:
    """The preset of that name with overrides; or a custom market, which needs a time zone."""
    if name not in PRESETS and "timezone" not in overrides:
        raise ConfigError(
            f"{place + ': ' if place else ''}There is no market '{name}'.{suggestion(name, [*PRESETS, *known])} "
            "`epf markets` lists the presets. To make a market of your own, give its time zone: "
            "`epf import NAME FILE --timezone Europe/Oslo`, or `timezone` in epf.toml."
        )
    preset = PRESETS.get(name, {})
    if "places" in preset and overrides.get("places_edition") == 1:
        preset = preset | {"places": preset_places(name, edition=1)}
    values = preset | overrides | {"name": name}
    for key in ("zones", "series"):
        if key in preset and isinstance(overrides.get(key), dict):
            values[key] = _merged(preset[key], overrides[key])
    return validated(Market, values, place or f"market '{name}'")


def _merged(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    nested = {
        key: base[key] | value
        for key, value in over.items()
        if key in base and isinstance(value, dict) and isinstance(base[key], dict)
    }
    return base | over | nested


def _is_too_deep(value: object, levels: int = _DEEPEST) -> bool:
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return levels < 0 or any(_is_too_deep(each, levels - 1) for each in inner)


def _unseen_character(text: str) -> str | None:
    """Web pages and word processors put in spaces and quotes that only look like those of TOML."""
    for number, line in enumerate(text.split("\n"), 1):
        for sign in re.findall(r"[^\w\t\r -~]", re.sub(r"\"[^\"]*\"|'[^']*'|#.*", "", line))[:1]:
            name = unicodedata.name(sign, "control character").lower()
            return f"Line {number} has a {name} (U+{ord(sign):04X}). Type it again with plain spaces and quotes."
    return None


def parse_config(text: str, file: str = "epf.toml", with_first_places: Collection[str] = ()) -> Config:
    """The markets `with_first_places` have `places_edition` 1 by default."""
    try:
        document = tomllib.loads(text)
    except ValueError as error:
        raise ConfigError(
            f"{file} is not valid TOML: {error}. {_unseen_character(text) or 'Mend that line.'}"
        ) from None
    except RecursionError:
        document = None
    if document is None or _is_too_deep(document):
        raise ConfigError(f"{file} nests tables or lists more than {_DEEPEST} deep. Remove that setting.")
    parsed = validated(_File, document, file)
    for name in parsed.markets.keys() & with_first_places:
        parsed.markets[name].setdefault("places_edition", 1)
    markets = {name: build_market(name, values, f"{file}, [markets.{name}]") for name, values in parsed.markets.items()}
    return Config(markets, parsed.methods, parsed.sources, parsed.keep_runs_days)

"""The newest exchange rates that the ECB has given this lake."""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field, ValidationError

from epf_pipeline.lake.files import write_bytes
from epf_pipeline.lake.lake import Lake


class ExchangeRates(BaseModel):
    day: date
    fetched_at: datetime
    per_euro: dict[str, Annotated[float, Field(gt=0, allow_inf_nan=False)]]


def rates_file(lake: Lake) -> Path:
    return lake.root / "exchange_rates.json"


def read_rates(lake: Lake) -> ExchangeRates | None:
    """A damaged file counts as none, so the next run replaces it."""
    try:
        return ExchangeRates.model_validate_json(rates_file(lake).read_bytes())
    except (OSError, ValidationError):
        return None


def write_rates(lake: Lake, rates: ExchangeRates) -> None:
    write_bytes(rates_file(lake), rates.model_dump_json(indent=1).encode())

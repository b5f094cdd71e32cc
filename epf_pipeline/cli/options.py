"""Arguments and options that several commands share."""

from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def parse_day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"'{text}' is not a day. Write it as YYYY-MM-DD.") from None
    if not 1970 <= day.year <= 2200:
        raise typer.BadParameter(f"{text} is outside the years 1970 to 2200. Check the year.")
    return day


def _day(name: str, help_text: str) -> typer.models.OptionInfo:
    return typer.Option(name, parser=parse_day, metavar="YYYY-MM-DD", help=help_text, show_default=False)


MarketName = Annotated[str, typer.Argument(metavar="MARKET", help="A name from `epf markets`.", show_default=False)]
LakePath = Annotated[
    Path | None,
    typer.Option("--lake", metavar="DIR", help="The lake; else EPF_LAKE, else ./data_lake.", show_default=False),
]
Start = Annotated[date | None, _day("--start", "First delivery day.")]
End = Annotated[date | None, _day("--end", "Last delivery day, included.")]
Day = Annotated[date | None, _day("--day", "Delivery day; by default the newest that has a forecast, up to tomorrow.")]
OutputFormat = Annotated[Format, typer.Option("--format", help="How to print the result.")]

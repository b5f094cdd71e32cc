"""The open benchmark sets of Lago et al. (2021) and Marcjasz et al. (2023)."""

import re
from datetime import date
from pathlib import PurePosixPath

from epf_pipeline.errors import InputError
from epf_pipeline.markets.market import Market
from epf_pipeline.sources.cells.curves import stamped_curves
from epf_pipeline.sources.cells.rows import dated_rows
from epf_pipeline.sources.download.feeds import Feed, Reply, Service
from epf_pipeline.sources.download.http import Client
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.formats.sheets import Sheet
from epf_pipeline.sources.interface import Context, Reading, markets_of
from epf_pipeline.wording import listed

_FRENCH = (r"prices?;generation forecast;system load forecast", ("generation_forecast", "load_forecast"))
# The headers of the price and of each further series, and those series
SETS: dict[str, tuple[str, tuple[str, ...]]] = {
    "NP": (r"prices?;grid load forecast;wind power forecast", ("load_forecast", "wind_forecast")),
    "PJM": (r".*prices?;system load fo\w+;.*comed load.*", ("load_forecast", "zonal_load_forecast")),
    "BE": _FRENCH,
    "FR": _FRENCH,
    "DE": (r"prices?;ampi?rion .*;.*wind.*", ("load_forecast", "renewables_forecast")),
    "DE_2015_2020": (
        r"price;load da forecast;renewables da forecast;eua;api2 coal;ttf gas;brent oil",
        ("load_forecast", "renewables_forecast", "carbon_price", "coal_price", "gas_price", "oil_price"),
    ),
}
_ON_ZENODO = {
    **dict.fromkeys(("NP", "PJM"), (date(2013, 1, 1), date(2018, 12, 24))),
    **dict.fromkeys(("BE", "FR"), (date(2011, 1, 9), date(2016, 12, 31))),
    "DE": (date(2012, 1, 9), date(2017, 12, 31)),
}


def read(document: Document, context: Context) -> Reading | None:
    for sheet in document.sheets():
        if sheet.under_header("real price", "(lear|dnn) .*") is not None:
            raise InputError("holds the benchmark's published forecasts, not market data. Import the data set itself.")
        table = sheet.under_header(r".*prices?")
        if table is not None and (name := _which_set(table, document, context)):
            return _read_set(table, name, context)
    return None


def _labelled_columns(table: Sheet, name: str) -> list[int]:
    """The columns of the price and of each series, if the table has all of the set's headers."""
    found = [table.find(label) for label in SETS[name][0].split(";")]
    return [] if None in found else [column for column in found if column is not None]


def _which_set(table: Sheet, document: Document, context: Context) -> str | None:
    header = ",".join(table.labels[1:]).rstrip(",")
    fitting = [name for name in SETS if _labelled_columns(table, name)]
    own = context.options.zone or context.market.zones.get("benchmark")
    stem = PurePosixPath(document.name).name.partition(".")[0].upper()
    if stem in fitting:  # only the name tells Belgium from France
        fitting = [stem]
    # Copies of these files circulate under other headers.
    by_position = own in SETS and re.fullmatch(r"[^,]*prices?(,[^,]*(fo\w*cast|exog)[^,]*){2}", header)
    if by_position and len(SETS[str(own)][1]) == 2 and (stem == own or not fitting):
        named = [label.replace(" ", "_") for label in table.labels[2:4]]
        return None if named == list(SETS[str(own)][1])[::-1] else own
    if not fitting or own in fitting:
        return own if fitting else None
    if own is None and context.custom:
        return fitting[0]
    homes = listed((market for name in fitting for market in markets_of("benchmark", name)), "or")
    raise InputError(
        f"is the benchmark set {listed(fitting, 'or')}, not data of {context.market.name}. Import it into {homes}."
    )


def _read_set(table: Sheet, name: str, context: Context) -> Reading:
    price, *inputs = _labelled_columns(table, name) or [1, 2, 3]
    table, stamps = dated_rows(table, table.find("date|time(stamp)?|datetime") or 0, context)
    columns = {"price": (price, "USD/MWh" if name == "PJM" else "EUR/MWh")}
    columns |= {series: (column, "") for series, column in zip(SETS[name][1], inputs, strict=True)}
    context.heeded.update(("timezone", "zone"))
    timezone = context.options.timezone or context.market.timezone
    return Reading("benchmark", f"benchmark set {name}", stamped_curves(table, stamps, timezone, columns, context, "."))


def _feeds(client: Client, market: Market) -> list[Feed]:
    name = market.zones.get("benchmark", "")
    if name not in _ON_ZENODO:
        return []

    def get(*_: date) -> Reply:
        return Reply(f"{name}.csv", client.request(f"/records/4624805/files/{name}.csv").content)

    first, last = _ON_ZENODO[name]
    days = (last - first).days + 1
    return [Feed("data set", ("price",), get, days, first, first_fetch_days=days, latest=last)]


SERVICE = Service("https://zenodo.org", 1, _feeds)

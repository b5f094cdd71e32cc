"""Tables exported from the ENTSO-E website, in its old and its new layout."""

import re

import numpy as np

from epf_pipeline.errors import InputError
from epf_pipeline.sources.cells.curves import stamped_curves
from epf_pipeline.sources.cells.rows import dated_rows
from epf_pipeline.sources.cells.stamps import timezone_named_in
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.formats.sheets import Sheet
from epf_pipeline.sources.interface import Context, NoDataError, Reading
from epf_pipeline.sources.operators.entsoe import eic
from epf_pipeline.wording import listed, quoted

_TIME = r"(mtu|time) (utc|[cew]et( [cew]est)?)"
_COLUMNS = {
    "price": r"day ahead price\b.*",
    "load_forecast": r"day ahead total load forecast\b.*",
    "load_actual": r"actual total load\b.*",
}
_AREA = re.compile(r"\b(?:BZN|CTY|CTA|MBA)\|.+|(?<= - )[^\[\]]+ \(\w\w\)$")


def read(document: Document, context: Context) -> Reading | None:
    for sheet in document.sheets():
        if (table := sheet.under_header(_TIME, "|".join(_COLUMNS.values()))) is not None:
            return _read_table(table, context)
        if (table := sheet.under_header(r"mtu .*", r"area|.*\bbzn .*")) is not None:
            raise InputError(
                f"is an ENTSO-E export of another product ({listed(map(quoted, table.header[1:]), most=4)}). "
                "Export day-ahead prices or total load, or name a column with --series NAME=COLUMN."
            )
    return None


def _read_table(table: Sheet, context: Context) -> Reading:
    time = table.column(_TIME)
    table, stamps = dated_rows(table, time, context, usual="dd/mm/yyyy")
    kept = np.ones(len(table), dtype=bool)
    areas = [found[0] if (found := _AREA.search(name)) else "" for name in table.header]
    zone = ""
    if (area := table.find("area")) is not None:
        kept &= np.array(table.texts(area)) == context.zone("entsoe", table.texts(area), eic)
    elif any(areas):
        zone = context.zone("entsoe", filter(None, areas), eic)
    else:
        context.notes.append(f"it names no zone, and was taken to be for {context.market.name}.")
    if (sequence := table.find("sequence")) is not None:
        kept &= np.array([not re.search(r"(?i)^(sequence )*[2-9]$", text) for text in table.texts(sequence)])
        if not kept.any():
            raise NoDataError("holds only sequence 2, which is another auction (EXAA's). Export sequence 1.")
    table, stamps = table.take(kept), stamps.take(kept)
    currency = table.find("currency")
    currencies = "" if currency is None else " ".join(sorted(set(table.texts(currency))))
    columns = {
        series: (n, _AREA.sub("", table.header[n]).replace("Currency", "") + f" {currencies}" * (series == "price"))
        for series, pattern in _COLUMNS.items()
        for n, label in enumerate(table.labels)
        if re.fullmatch(pattern, label) and areas[n] in ("", zone)
    }
    timezone = timezone_named_in(table.header[time]) or "UTC"
    return Reading("entsoe", "ENTSO-E export", stamped_curves(table, stamps, timezone, columns, context, "."))

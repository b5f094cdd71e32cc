"""Reads any file: each operator's reader is asked in turn, and the general table reader comes last."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from epf_pipeline.errors import InputError
from epf_pipeline.markets.market import Market
from epf_pipeline.markets.series import KNOWN_SERIES
from epf_pipeline.sources.formats import limits
from epf_pipeline.sources.formats.archives import unpack
from epf_pipeline.sources.formats.document import Document
from epf_pipeline.sources.interface import Context, NoDataError, Reading, ReadOptions
from epf_pipeline.sources.layout import Layouts, TableLayout
from epf_pipeline.sources.registry import ALWAYS_ASKED, READERS, Reader
from epf_pipeline.sources.tables.reader import read_any_table, read_by_layouts
from epf_pipeline.wording import listed

READER_VERSION = 3
"""Raise it when an operator's file or a stored layout would give other values, so that lakes read them again."""


@dataclass
class Contents:
    """What came of a file or an archive, by the name of each file in it."""

    readings: list[tuple[str, Reading]] = field(default_factory=list)
    refused: dict[str, InputError] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_file(
    name: str,
    content: bytes,
    market: Market,
    options: ReadOptions,
    skip: Collection[str] = (),
    layouts: Layouts | None = None,
) -> Contents:
    """`skip` and `layouts` are for reading a delivery again: its refused members, and how its tables were taken."""
    contents = Contents()
    try:
        limits.check_file_size(len(content))
        for member, data in unpack(name, content):
            if member in skip:
                continue
            document, context = Document(member, data, options), Context(market, options)
            try:
                contents.readings.append((member, _read(document, (layouts or {}).get(member), context)))
                contents.notes += [f"{member}: {note}" for note in dict.fromkeys(context.notes)]
            except InputError as error:
                contents.refused[member] = error
            except Exception as error:
                # One strange file must not stop the rest of a folder, or every later run that reads the inbox.
                contents.refused[member] = InputError(
                    f"has a structure that its reader did not expect ({type(error).__name__}). "
                    "Download it again, or save it as a plain table with a time column."
                )
                contents.refused[member].__cause__ = error
    except InputError as error:
        return Contents(refused={name: error})
    if not (contents.readings or contents.refused):
        contents.refused[name] = NoDataError("is an archive without data files.")
    return contents


def _read(document: Document, layouts: list[TableLayout] | None, context: Context) -> Reading:
    reading = (
        (read_by_layouts(document, layouts, context) if layouts else None)
        or _first_of(ALWAYS_ASKED, document, context)
        or _by_operator(document, context)
        or read_any_table(document, context)
    )
    curves = [curve for curve in reading.curves if len(curve.values)]
    if not curves:
        raise NoDataError("has rows but no values in them. Export it again once they are published.")
    if idle := _idle_flags(document, context):
        them = "it" if len(idle) == 1 else "them"
        context.notes.append(f"{listed(idle)} changed nothing, since this file has no use for {them}.")
    return replace(reading, curves=curves)


def _idle_flags(document: Document, context: Context) -> list[str]:
    options = context.options
    heeded = context.heeded | {"series", "units"}
    heeded |= {"sheet"} if document.kind == "workbook" else set()
    heeded |= {"encoding"} if document.kind not in ("workbook", "parquet") else set()
    # For a market of the user's own, the flag is also what made the market.
    heeded |= {"timezone"} if context.custom and options.timezone == context.market.timezone else set()
    idle = [f"--{name.replace('_', '-')}" for name in options.model_dump(exclude_defaults=True) if name not in heeded]
    return idle + [f"--unit for '{series}'" for series in options.units if f"unit of {series}" not in heeded]


def _first_of(readers: tuple[Reader, ...], document: Document, context: Context) -> Reading | None:
    return next((reading for read in readers if (reading := read(document, context))), None)


def _by_operator(document: Document, context: Context) -> Reading | None:
    """Whoever names columns gets the general reader, but `--series NAME=load_actual` renames an operator's series."""
    options = context.options
    names_columns = options.time or options.hour or options.where or options.issued not in (None, "none")
    if names_columns or not set(options.series.values()) <= set(KNOWN_SERIES):
        return None
    reading = _first_of(READERS, document, context)
    if reading is None or not options.series:
        return reading
    curves = {curve.series: curve for curve in reading.curves}
    for absent in set(options.series.values()) - set(curves):
        raise InputError(f"holds {listed(curves)}, and no {absent}. Give --series one of those.")
    return replace(reading, curves=[replace(curves[old], series=new) for new, old in options.series.items()])

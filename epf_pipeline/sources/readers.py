"""Reads any file: each operator's reader is asked in turn, and the general table reader comes last."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

from epf_pipeline.errors import InputError
from epf_pipeline.markets.market import Market
from epf_pipeline.sources import benchmark, gme, limits, simulated_file
from epf_pipeline.sources.archives import unpack
from epf_pipeline.sources.document import Document
from epf_pipeline.sources.reading import Context, NoDataError, Reading, ReadOptions

READER_VERSION = 1
"""Raise it when any file would be read differently, so that lakes read their raw files again."""

# A reader returns None for a file that is not its operator's.
READERS: tuple[Callable[[Document, Context], Reading | None], ...] = (
    simulated_file.read,
    gme.read,
    benchmark.read,
)


@dataclass
class Contents:
    """What came of a file or an archive, by the name of each file in it."""

    readings: list[tuple[str, Reading]] = field(default_factory=list)
    refused: dict[str, InputError] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_file(name: str, content: bytes, market: Market, options: ReadOptions, skip: Collection[str] = ()) -> Contents:
    contents = Contents()
    try:
        limits.check_file_size(len(content))
        for member, data in unpack(name, content):
            if member in skip:
                continue
            context = Context(market, options)
            try:
                contents.readings.append((member, read_document(Document(member, data, options), context)))
                contents.notes += [f"{member}: {note}" for note in dict.fromkeys(context.notes)]
            except InputError as error:
                contents.refused[member] = error
    except InputError as error:
        return Contents(refused={name: error})
    if not (contents.readings or contents.refused):
        contents.refused[name] = NoDataError("is an archive without data files.")
    return contents


def read_document(document: Document, context: Context) -> Reading:
    reading = next((found for read in READERS if (found := read(document, context))), None)
    if reading is None:
        raise InputError("is in no layout that is known.")
    curves = [curve for curve in reading.curves if len(curve.values)]
    if not curves:
        raise NoDataError("has rows but no values in them. Export it again once they are published.")
    return replace(reading, curves=curves)

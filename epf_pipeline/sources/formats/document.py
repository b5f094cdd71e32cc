"""A file's content, recognised by its bytes and decoded once for all readers."""

import codecs
import io
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Literal, cast
from xml.etree.ElementTree import Element, ParseError

import pyarrow as pa
import pyarrow.parquet as pq
from defusedxml import DefusedXmlException, ElementTree

from epf_pipeline.errors import InputError
from epf_pipeline.sources.formats import limits
from epf_pipeline.sources.formats.sheets import Sheet, delimited_sheet, html_sheet, sheet_of, workbook_sheets
from epf_pipeline.sources.interface import ReadOptions
from epf_pipeline.wording import listed, plain, quoted

Kind = Literal["workbook", "parquet", "json", "xml", "html", "text"]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FORMATS = "Save it as CSV, Excel, Parquet or JSON."


@dataclass(frozen=True)
class Document:
    name: str
    content: bytes
    options: ReadOptions
    delimiter: str = ""
    """Where that of a text is known already."""

    @cached_property
    def kind(self) -> Kind:
        if self.content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return "workbook"
        if self.content.startswith(b"PAR1"):
            return "parquet"
        start = self.text.lstrip()[:2000].lower()
        if not start:
            raise InputError("is empty. Download or copy it again.")
        if start.startswith("<"):
            # XML of records has elements named Table and Body too, but no rows of cells.
            has_cells = re.search(r"<(table|body)\b", start) and re.search(r"(?i)<t[dh]\b", self.text)
            return "html" if has_cells or re.search(r"<(!doctype html|html)\b|^<(table|body)\b", start) else "xml"
        return "json" if re.match(r'((```|//).*\s*)?(\{\s*["}]|\[\s*[\[\]{])', start) else "text"

    @cached_property
    def text(self) -> str:
        text = _decoded(self.content, self.options.encoding).lstrip("\ufeff").rstrip("\0\x1a")
        if text.startswith("%PDF") or "\0\0" in text[:16] or re.search(r"[\x01-\x08\x0e-\x19]", text[:2000]):
            raise InputError(f"is neither text nor a format that can be read here. {_FORMATS}")
        if "\0" in text:
            line = len(text[: text.index("\0") + 1].splitlines())
            raise InputError(
                f"line {line} has a NUL character, which editors may not show. Delete it, or export again."
            )
        if text.startswith("version https://git-lfs"):
            raise InputError("is a Git LFS pointer, not the data. Get the file with `git lfs pull`.")
        return text

    @cached_property
    def json(self) -> Any:
        """None for any other kind of file. JSON Lines become a list."""
        if self.kind != "json":
            return None
        try:
            try:
                return json.loads(self.text)
            except json.JSONDecodeError as error:
                if error.msg != "Extra data":
                    raise
                return json.loads("[" + re.sub(r"(?<=[}\]])([ \t]*[\r\n]\s*)(?=[{\[])", r",\1", self.text) + "]")
        except json.JSONDecodeError as error:
            raise InputError(
                f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
                "Mend it there, or download it again if it is cut short."
            ) from None
        except (RecursionError, ValueError) as error:
            limits.check_depth(limits.NESTING + 1 if isinstance(error, RecursionError) else 0)
            raise InputError(f"is JSON that holds no table. {_FORMATS}") from None

    @cached_property
    def xml(self) -> Element | None:
        """The root, with namespaces taken off the tags; None for any other kind of file."""
        if self.kind != "xml":
            return None
        limits.check_table_size(1, self.text.count("<"))
        depth = 0
        try:
            for event, element in ElementTree.iterparse(io.StringIO(self.text.lstrip()), ("start", "end")):
                depth += 1 if event == "start" else -1
                limits.check_depth(depth)
                element.tag = element.tag.rpartition("}")[2]
        except DefusedXmlException:
            raise InputError("declares XML entities, which no operator's file does. Download it again.") from None
        except ParseError as error:
            raise InputError(f"is not well-formed XML ({error}). Download it again if it is cut short.") from None
        return cast(Element, element)

    def sheets(self, named: str = ".*") -> Iterator[Sheet]:
        """The file's tables. `named` picks a workbook's sheets by their plain name."""
        loaders = self._loaders
        if self.options.sheet is not None and self.kind == "workbook":
            loaders = {name: load for name, load in loaders.items() if plain(name) == plain(self.options.sheet)}
            if not loaders:
                names = listed(map(quoted, self._loaders))
                raise InputError(f"has no sheet {quoted(self.options.sheet)}. Give --sheet one of {names}.")
        return (load() for name, load in loaders.items() if re.fullmatch(named, plain(name)))

    @property
    def sheet_names(self) -> list[str]:
        return list(self._loaders)

    @cached_property
    def _loaders(self) -> dict[str, Callable[[], Sheet]]:
        if self.kind == "workbook":
            return {name: cache(load) for name, load in workbook_sheets(self.content).items()}
        if self.kind == "parquet":
            return {"": cache(lambda: _parquet_sheet(self.content))}
        if self.kind == "html":
            return {"": cache(lambda: html_sheet(self.text))}
        return {"": cache(lambda: delimited_sheet(self.text, self.delimiter))} if self.kind == "text" else {}


def _decoded(content: bytes, stated: str | None) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), stated)
    head = content[:400]
    if encoding is None and 3 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"cannot be decoded: {quoted(encoding)} is no encoding. Try --encoding cp1250.") from None
    except UnicodeError:
        if encoding is not None:
            raise InputError(f"is not {encoding} text. Check --encoding. {_FORMATS}") from None
    # Digits are the same in every code page, so only labels are at stake. Western text has few accents in a row.
    if re.search(rb"[\xc0-\xff]{4}|[\x81-\x9f][\x40-\xfc][\x81-\x9f]", content[:5000]):
        from charset_normalizer import from_bytes

        best = from_bytes(content[:5000].rpartition(b"\n")[0]).best()
        if best is not None:
            return content.decode(best.encoding, errors="replace")
    return content.decode("cp1252", errors="replace")


def _parquet_sheet(content: bytes) -> Sheet:
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        limits.check_table_size(file.metadata.num_rows, file.metadata.num_columns)
        groups = range(file.metadata.num_row_groups)
        limits.check_unpacked_size(sum(file.metadata.row_group(n).total_byte_size for n in groups))
        # A text that fills a column is stored once, so the unpacked size says nothing about its copies.
        table = pq.ParquetFile(pa.BufferReader(content), read_dictionary=file.schema.names).read(use_threads=False)
        columns = [[cell for chunk in column.chunks for cell in _parquet_cells(chunk)] for column in table.columns]
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"is not a whole Parquet file ({error}). Write or copy it again.") from None
    return sheet_of([table.column_names, *zip(*columns, strict=True)], range(len(table) + 1), row_word="row")


def _parquet_cells(column: pa.Array) -> list[Any]:
    if pa.types.is_dictionary(column.type):
        cells = _parquet_cells(column.dictionary)
        return ["" if n is None else cells[n] for n in column.indices.to_pylist()]
    if pa.types.is_nested(column.type):
        return [""] * len(column)
    if pa.types.is_float32(column.type):
        # By way of text, 50.1 stays 50.1 and does not become 50.099998.
        column = column.cast(pa.string()).cast(pa.float64())
    elif pa.types.is_timestamp(column.type):
        column = column.cast(pa.string())
    return ["" if cell is None else cell for cell in column.to_pylist()]

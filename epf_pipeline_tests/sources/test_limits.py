"""Damaged and oversized input is refused with a message, and archives and XML reach nothing outside themselves."""

import gzip
import io
import tarfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epf_pipeline.errors import InputError
from epf_pipeline.sources.formats import limits
from epf_pipeline_tests.sources import made_up
from epf_pipeline_tests.sources.made_up import AUTUMN, assert_same, contents_of, prices, read, table_of, zipped

DAY = prices(AUTUMN)
TABLE = table_of(DAY)


@pytest.mark.parametrize(
    ("limit", "value", "content", "message"),
    [
        ("FILE_BYTES", 100, TABLE, "larger than the limit"),
        ("FILE_BYTES", 500, gzip.compress(TABLE.encode() * 9), "unpacks to a file over the limit"),
        ("UNPACKED_BYTES", 1000, zipped({"a": TABLE, "b": TABLE}), "unpacks to more than the limit"),
        ("UNPACKED_BYTES", 1000, made_up.workbook(Data=[[1]]), "unpacks to more than the limit"),
        ("ARCHIVE_MEMBERS", 1, zipped({"a": TABLE, "b": TABLE}), "limit of 1 files"),
        ("ARCHIVE_DEPTH", 1, zipped({"a.zip": zipped({"b": TABLE})}), "nests archives"),
        ("ROWS", 20, TABLE, "limit of 20 rows"),
        ("ROWS", 20, made_up.entsoe_document(made_up.entsoe_block(DAY, points={1: 5})), "limit of 20 rows"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_limits(monkeypatch, limit, value, content, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=message):
        read(content, "be")


def test_a_stray_cell_in_the_far_corner_is_refused_before_memory_is_taken():
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "time", 1
    book.save(stream)
    with pytest.raises(InputError, match="Delete stray cells"):
        read(stream.getvalue())


@pytest.mark.parametrize("entity", ['"text"', 'SYSTEM "other.txt"'])
def test_xml_entities_are_not_expanded(entity):
    with pytest.raises(InputError, match="XML entities"):
        read(f"<!DOCTYPE NewDataSet [<!ENTITY e {entity}>]><NewDataSet>&e;</NewDataSet>")


def test_archive_paths_are_only_labels_and_links_are_not_followed(tmp_path, monkeypatch):
    (tmp_path / "inner").mkdir()
    (tmp_path / "other.csv").write_text(table_of(DAY + 1))
    monkeypatch.chdir(tmp_path / "inner")
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        member, link = tarfile.TarInfo("../prices.csv"), tarfile.TarInfo("link.csv")
        member.size, link.type, link.linkname = len(TABLE), tarfile.SYMTYPE, "../other.csv"
        archive.addfile(member, io.BytesIO(TABLE.encode()))
        archive.addfile(link)
    for content in (stream.getvalue(), zipped({"../prices.csv": TABLE, "__MACOSX/._x": "\0", "README.md": "Hello"})):
        assert_same(read(content)["price"], DAY)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["inner", "other.csv"]


def test_a_damaged_workbook_does_not_stop_the_rest_of_its_archive():
    contents = contents_of(zipped({"a.xlsx": made_up.workbook(Data=[[1]])[:900], "b.csv": TABLE}), name="all.zip")
    assert (list(contents.refused), [name for name, _ in contents.readings]) == (["all.zip/a.xlsx"], ["all.zip/b.csv"])


SAMPLES = [
    ("it_nord", TABLE.encode()),
    ("it_nord", made_up.gme_xml(DAY).encode()),
    ("it_pun", made_up.gme_reply(DAY).encode()),
    ("it_nord", made_up.terna_reply(DAY).encode()),
    ("it_nord", made_up.open_meteo_reply(DAY, {"temperature_2m": "°C"}).encode()),
    ("it_nord", made_up.workbook(Data=[["date", "hour", "price"], *made_up.numbered(DAY)])),
    ("it_nord", zipped({"a.csv": TABLE})),
    ("it_nord", gzip.compress(TABLE.encode(), mtime=0)),
    ("es", made_up.marginalpdbc(DAY).encode()),
    ("es", made_up.omie_report(DAY)),
    ("be", made_up.entsoe_document(made_up.entsoe_block(DAY)).encode()),
    ("be", made_up.energy_charts_reply(DAY).encode()),
    ("isone", made_up.isone_daily(prices(AUTUMN, timezone="America/New_York")).encode()),
]


@settings(max_examples=400)
@given(
    st.sampled_from(SAMPLES),
    st.integers(0, 1000),
    st.integers(0, 1000),
    st.sampled_from([b"", b"9", b",", b'"', b"\n", b"\xff"]),
)
def test_a_damaged_file_is_read_or_refused_but_never_a_surprise(sample, where, length, insert):
    market, content = sample
    start = len(content) * where // 1000
    contents = contents_of(content[:start] + insert + content[start + length**3 // 200_000 :], market)
    assert contents.readings or contents.refused
    assert not [error for error in contents.refused.values() if error.__cause__]

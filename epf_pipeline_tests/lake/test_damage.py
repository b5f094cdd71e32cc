"""Damaged files, a full disk and a lake from the future."""

import errno
import os
from datetime import date

import pytest
import time_machine

from epf_pipeline.chain.issuing import issue_forecasts
from epf_pipeline.chain.refresh import up_to_date
from epf_pipeline.errors import LakeError
from epf_pipeline.lake.warehouse import publish
from epf_pipeline.markets.clock import DAY
from epf_pipeline_tests.lakes import LAST, add_prices, backfill, contents, query

START = date(2024, 4, 1)


def flip_a_byte(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 3] ^= 0xFF
    file.chmod(0o644)
    file.write_bytes(content)


def cut_short(file):
    file.chmod(0o644)
    file.write_bytes(file.read_bytes()[:100])


def everything(lake):
    tables = "retrains", "issued_forecasts", "issued_outlook", "outlook"
    with up_to_date(lake) as db:
        return contents(lake), [db.execute(f"FROM {table} ORDER BY ALL").fetchall() for table in tables]


@pytest.fixture
def filled(lake):
    market = add_prices(lake)
    with time_machine.travel(market.clock.instant(LAST)):
        backfill(lake, ["empirical"], START, LAST + DAY)
        assert issue_forecasts(lake, market, ["empirical"], LAST + DAY) == ["empirical"]
    return lake


@pytest.mark.parametrize("damage", [flip_a_byte, cut_short, os.unlink])
def test_repair_brings_back_any_one_file(filled, epf, damage):
    before = everything(filled)
    for layer in (
        "hourly/*/hours",
        "features/*/*",
        "models/*/*/*",
        "forecasts/*/*/*",
        "metrics/*/*/*",
        "issued/*/*",
        "outlook/*/*/*",
        "verdicts/*/days",
    ):
        (file,) = filled.root.glob(f"{layer}.parquet")
        damage(file)
        assert epf("repair").code == 0
        assert everything(filled) == before, layer
        assert file.exists()


@pytest.mark.parametrize("damage", [flip_a_byte, cut_short, os.unlink])
@pytest.mark.parametrize("file", ["warehouse.duckdb", "warehouse.json"])
def test_the_warehouse_mends_itself(filled, damage, file):
    before = everything(filled)
    damage(filled.root / file)
    assert everything(filled) == before


@pytest.mark.parametrize(
    "layer", ["hourly/*/hours", "features/*/*", "models/*/*/*", "forecasts/*/*/*", "metrics/*/*/*"]
)
def test_a_run_gets_past_a_damaged_file_without_refitting(filled, epf, layer):
    before = everything(filled)
    (file,) = filled.root.glob(f"{layer}.parquet")
    flip_a_byte(file)
    finished = epf("run", "home", "--start", START, "--end", LAST + DAY, "--methods", "empirical")
    assert finished.code == 0
    assert "damaged" in finished.err
    assert everything(filled) == before


def test_a_record_that_is_damaged_twice_is_never_overwritten(filled, epf):
    files = list(filled.root.glob("models/*/*/*.parquet*"))
    for file in files:
        cut_short(file)
    finished = epf("run", "home", "--start", START, "--end", START, "--methods", "empirical")
    assert finished.code == 1
    assert "Restore either from a backup" in finished.err
    assert [file.stat().st_size for file in files] == [100, 100]


@pytest.mark.parametrize("writes_left", range(0, 24, 3))
def test_a_disk_that_fills_up_loses_nothing(filled, monkeypatch, writes_left):
    acknowledged, fsync, allowed = query(filled, "FROM retrains ORDER BY ALL"), os.fsync, iter(range(writes_left))

    def until_full(descriptor):
        if next(allowed, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    def extend():
        backfill(filled, ["empirical", "naive_day"], START - 2 * DAY, START)
        publish(filled)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", until_full)
        with pytest.raises(LakeError, match="Free some space"):
            extend()
    assert set(acknowledged) <= set(query(filled, "FROM retrains"))
    extend()
    assert query(filled, "SELECT count(*) FROM daily_metrics") == [(30 + 2 + 3,)]
    assert not list(filled.root.rglob("*.tmp"))


@pytest.mark.parametrize(
    "command",
    [
        ["status"],
        ["run", "home"],
        ["sql", "SELECT 1"],
        ["repair"],
        ["demo"],
        ["ui"],
        ["fetch", "es"],
        ["import", "home", "x.csv"],
        ["prune"],
        ["report", "home"],
    ],
)
def test_a_lake_of_a_newer_format_is_refused_untouched(lake, epf, command):
    lake.format_file.write_text('{"format_version": 99}')
    finished = epf(*command)
    assert finished.code == 1
    assert "format 99" in finished.err
    assert list(lake.root.iterdir()) == [lake.format_file]

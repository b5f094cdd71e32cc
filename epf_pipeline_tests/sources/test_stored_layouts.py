"""A delivery is read again by the layout that it keeps, and the tables of older lakes get one."""

import re
import shlex
import shutil
from datetime import date

import pandas as pd
import pytest

from epf_pipeline.chain.ingest import deliveries
from epf_pipeline.chain.ingest.importing import clean_market
from epf_pipeline.errors import InputError, LakeError
from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline.lake.observations import read_issues
from epf_pipeline.lake.raw import read_deliveries
from epf_pipeline.sources import recognition
from epf_pipeline.sources.cells import quantities, units
from epf_pipeline.sources.formats import sheets
from epf_pipeline.sources.recognition import Contents
from epf_pipeline.sources.tables import values
from epf_pipeline_tests.cli.test_import_tables import CASES, SAMPLES, assert_as_listed, observed
from epf_pipeline_tests.sources.made_up import assert_same, prices, table_of

DAYS = prices(date(2024, 5, 13), date(2024, 5, 15))


def lose_values(lake, name):
    (lake.folder("raw", name) / "values.parquet").unlink()


def cleaned_again(lake, name):
    assert clean_market(lake, read_config(lake).market(name), force=True)
    return observed(lake, name)


@pytest.mark.parametrize(
    ("sample", "module", "heuristic", "changed"),
    [
        ("nyiso_price_version.csv", quantities, "_NO_PRICE", re.compile("lbmp")),
        ("aemo_forecast_rows.csv", quantities, "_FORECAST", re.compile("actual")),
        ("bsp_prices_then_volumes.xlsx", quantities, "_VOLUME", re.compile("price")),
        ("jepx_yen_per_kwh.csv", units, "_PER_MWH", {"kwh": 10.0}),
        ("pse_hour_2a.csv", sheets, "_delimiter", lambda _: "|"),
        ("tomorrow_copies_today.csv", values, "_FEWEST_IN_A_COPY", 99),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_changed_heuristic_changes_no_stored_delivery(epf, lake, monkeypatch, sample, module, heuristic, changed):
    name, *flags = shlex.split(CASES[sample]["args"])
    command = ["import", name, SAMPLES / sample, *flags]
    epf(*command)
    before, preview = observed(lake, name), epf(*command, "--dry-run").out
    monkeypatch.setattr(module, heuristic, changed)
    assert epf(*command, "--dry-run").out != preview
    monkeypatch.setattr(deliveries, "READER_VERSION", deliveries.READER_VERSION + 1)
    lose_values(lake, name)
    assert_same(cleaned_again(lake, name), before)
    assert_as_listed(lake, CASES[sample])


def test_a_changed_clock_or_currency_still_counts(epf, lake, tmp_path):
    (tmp_path / "a.csv").write_text(table_of(DAYS, header="time,price (EUR/MWh)"))
    add_market(lake, "mine", timezone="Europe/Rome")
    epf("import", "mine", tmp_path / "a.csv")
    add_market(lake, "mine", timezone="Europe/London")
    assert_same(cleaned_again(lake, "mine"), DAYS.shift(freq="h"))
    with pytest.raises(LakeError, match="is in EUR"):
        clean_market(lake, add_market(lake, "mine", currency="GBP"))


def unpacked(lake, archive):
    shutil.unpack_archive(SAMPLES.parent / archive, lake.root)
    return {name: observed(lake, name) for name in read_config(lake).markets}


@pytest.mark.parametrize("cache", ["kept", "lost"])
def test_a_first_lake_keeps_what_is_in_doubt_today_and_mends_what_was_misread(lake, caplog, monkeypatch, cache):
    before = unpacked(lake, "tables_in_a_released_lake.zip")
    for name in before if cache == "lost" else ():
        lose_values(lake, name)
    after = {name: cleaned_again(lake, name) for name in before}
    assert {name for name in before if not after[name].equals(before[name])} == {"ny", "qld"}
    assert_as_listed(lake, CASES["nyiso_price_version.csv"])
    assert_as_listed(lake, CASES["aemo_settlementdate.csv"])
    assert read_issues(lake, "fi").empty
    assert "rupees_as_euros.csv is read as when it was imported, but would be refused today" in caplog.text
    assert "nyiso_price_version.csv is now read otherwise" in caplog.text
    caplog.clear()
    monkeypatch.delattr(recognition, "read_any_table")
    for name in before:
        lose_values(lake, name)
        assert cleaned_again(lake, name).equals(after[name])
    assert "otherwise" not in caplog.text


def test_a_lake_of_format_2_keeps_its_values_until_a_file_is_imported_again(epf, lake, caplog, monkeypatch):
    before = unpacked(lake, "tables_in_format_2.zip")
    for version in (deliveries.READER_VERSION, deliveries.READER_VERSION + 1):
        monkeypatch.setattr(deliveries, "READER_VERSION", version)
        for name in before:
            assert cleaned_again(lake, name).equals(before[name])
            assert not clean_market(lake, read_config(lake).market(name))
    assert {name for name in before if read_deliveries(lake, name)[0].tables} == {"hu", "be"}
    assert re.search(r"two_headers.csv keeps its values.*price from 'Price \(EUR/MWh\)'", caplog.text)
    assert epf("import", "nl", SAMPLES / "tomorrow_copies_today.csv").code == 0
    assert_as_listed(lake, CASES["tomorrow_copies_today.csv"])


def test_an_import_into_an_older_lake_keeps_the_layouts_that_it_finds(epf, lake, tmp_path):
    before = unpacked(lake, "tables_in_format_2.zip")["hu"]
    (tmp_path / "a.csv").write_text(table_of(DAYS))
    epf("import", "hu", tmp_path / "a.csv")
    assert [bool(row.tables) for row in read_deliveries(lake, "hu")] == [True, True]
    assert_same(observed(lake, "hu"), pd.concat([DAYS, before]))


def test_no_flag_overrules_a_currency_that_was_changed_with_the_upgrade(lake):
    unpacked(lake, "tables_in_format_2.zip")
    with pytest.raises(LakeError, match="is in EUR"):
        clean_market(lake, add_market(lake, "cz", currency="CZK"))


def test_values_of_a_released_lake_outlast_a_reader_that_fails_on_them(lake, monkeypatch):
    before = unpacked(lake, "tables_in_a_released_lake.zip")["iex"]
    monkeypatch.setattr(deliveries, "read_file", lambda name, *_: Contents(refused={name: InputError("is odd.")}))
    assert_same(cleaned_again(lake, "iex"), before)

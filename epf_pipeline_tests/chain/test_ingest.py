import itertools
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from epf_pipeline.chain.ingest import deliveries, inbox
from epf_pipeline.chain.ingest.importing import (
    clean_market,
    deliver_series,
    import_paths,
    read_inbox,
    verify_raw,
    withdraw,
)
from epf_pipeline.errors import ConfigError, LakeError
from epf_pipeline.lake import raw
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.observations import by_series, read_observations
from epf_pipeline.sources.interface import ReadOptions
from epf_pipeline_tests.sources import made_up
from epf_pipeline_tests.sources.made_up import assert_same, market, prices, table_of, zipped

NORD = market()
WEEK = prices(date(2024, 5, 13), date(2024, 5, 19))
NEXT = prices(date(2024, 5, 20))


@pytest.fixture
def file(tmp_path):
    def write(name, content):
        path = tmp_path / "files" / name
        path.parent.mkdir(exist_ok=True, parents=True)
        content = table_of(content) if isinstance(content, pd.Series) else content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def box(lake, monkeypatch):
    monkeypatch.setattr(inbox, "SETTLE_SECONDS", 0)
    folder = lake.folder("inbox", NORD.name)
    folder.mkdir(parents=True)
    return folder


def stored(lake, series="price", name="it_nord"):
    return by_series(read_observations(lake, name))[series]


def snapshot(lake):
    return {path: path.read_bytes() for path in lake.root.rglob("*") if path.is_file() and path.suffix != ".lock"}


def test_raw_files_are_kept_and_suffice_to_clean_again_elsewhere(lake, file, tmp_path):
    archive = file("all.zip", zipped({"a.csv": table_of(WEEK / 10), "broken.csv": "nothing"}))
    result = import_paths(lake, NORD, [archive], ReadOptions(units={"price": "ct/kWh"}))
    assert (len(result.accepted), result.refused[0].partition(":")[0]) == (1, "all.zip/broken.csv")
    assert archive.read_bytes() in snapshot(lake).values()
    assert str(tmp_path) not in repr(raw.read_deliveries(lake, NORD.name))
    moved = Lake.open(shutil.move(lake.root, tmp_path / "moved"))
    shutil.rmtree(moved.root / "hourly")
    (moved.folder("raw", NORD.name) / "values.parquet").write_bytes(b"damaged")
    assert clean_market(moved, NORD)
    assert_same(stored(moved), WEEK)


def test_importing_again_changes_nothing_even_where_files_overlap(lake, file):
    folder = file("1.csv", WEEK).parent
    file("2.csv", WEEK.iloc[:24] + 1)
    import_paths(lake, NORD, [folder])
    before = snapshot(lake)
    assert all("already imported" in message for message in import_paths(lake, NORD, [folder]).accepted)
    assert snapshot(lake) == before


def test_a_source_that_goes_back_ends_on_its_first_values_and_conflicts_are_reported(lake, file, caplog):
    first, second = file("a.csv", WEEK), file("b.csv", WEEK.iloc[24:26] + 7)
    for path in (first, second):
        import_paths(lake, NORD, [path])
    assert (
        "b.csv conflicts with a.csv on 2 of 2 shared hours of 'price', from 2024-05-14 00:00, by up to 7.00"
        in caplog.text
    )
    assert stored(lake).iloc[24] == WEEK.iloc[24] + 7
    import_paths(lake, NORD, [first])
    assert_same(stored(lake), WEEK)


def test_a_reissue_wins_whatever_the_order_in_its_archive(lake, file):
    files = {f"marginalpdbc_20240520.{n}": made_up.marginalpdbc(NEXT + n) for n in (10, 2)}
    import_paths(lake, market("es"), [file("pack.zip", zipped(files))])
    assert_same(stored(lake, name="es"), NEXT + 10)


def test_reading_a_file_again_with_other_options_leaves_nothing_of_the_first_reading(lake, file):
    path = file("a.csv", table_of(WEEK, header="time,price,x", number="{},5".format))
    for options in ({"timezone": "UTC", "series": {"price": "price", "other": "x"}}, {}):
        import_paths(lake, NORD, [path], ReadOptions(**options))
    assert_same(stored(lake), WEEK)
    assert len(stored(lake, "other")) == len(WEEK)


def test_sources_that_differ_in_level_are_not_spliced_unasked(lake, file):
    own = file("own.csv", table_of(WEEK + 18_000, header="time,load_actual"))
    terna = [file(f"terna{n}.json", made_up.terna_reply(part + 20_000)) for n, part in enumerate((NEXT, WEEK))]
    import_paths(lake, NORD, [own])
    before = snapshot(lake)
    assert ["differs in level" in message for message in import_paths(lake, NORD, terna).refused] == [True, True]
    assert snapshot(lake) == before
    assert import_paths(lake, NORD, terna, splice=True).refused == []
    assert withdraw(lake, NORD, "terna") == ["terna0.json", "terna1.json"]
    clean_market(lake, NORD)
    assert_same(stored(lake, "load_actual"), WEEK + 18_000)


def test_sources_that_cannot_be_compared_are_joined_with_a_warning(lake, file, caplog):
    paths = [file("own.csv", table_of(WEEK, header="time,load_actual")), file("t.json", made_up.terna_reply(NEXT))]
    assert import_paths(lake, NORD, paths).refused == []
    assert "levels cannot be compared" in caplog.text


def test_cleaning_reads_no_raw_file_and_runs_only_when_something_changed(lake, file, monkeypatch):
    assert not clean_market(lake, NORD)
    import_paths(lake, NORD, [file("a.csv", WEEK * 0)])
    monkeypatch.delattr(deliveries, "read_file")
    assert [clean_market(lake, NORD), clean_market(lake, market(title="x")), clean_market(lake, NORD, True)] == [
        0,
        0,
        1,
    ]
    assert stored(lake).count() == 0
    assert clean_market(lake, market(series={"price": {"zeros": "real"}}))
    assert stored(lake).count() == len(WEEK)


def test_a_change_of_currency_does_not_relabel_prices(lake, file):
    import_paths(lake, NORD, [file("a.xml", made_up.gme_xml(NEXT))])
    with pytest.raises(LakeError, match=r"a\.xml was accepted once.*is in EUR.*Undo the change"):
        clean_market(lake, market(currency="USD"))


def test_damage_to_raw_is_found_and_mended(lake, file):
    path = file("a.csv", WEEK)
    import_paths(lake, NORD, [path])
    (delivery,) = raw.read_deliveries(lake, NORD.name)
    raw.raw_file(lake, NORD.name, delivery).write_text(table_of(WEEK + 1))
    raw.record_file(lake, NORD.name).unlink()
    (problem,) = verify_raw(lake, NORD)
    assert "the raw copy of a.csv, is lost or damaged" in problem
    assert raw.record_file(lake, NORD.name).exists()
    import_paths(lake, NORD, [path])
    assert verify_raw(lake, NORD) == []


class Killed(BaseException):
    pass


def test_a_rerun_after_a_crash_at_any_write_equals_an_undisturbed_run(tmp_path, file, monkeypatch):
    old, paths = file("old.csv", WEEK), [file("a.csv", WEEK.iloc[100:] + 1), file("b.csv", NEXT)]
    expected, replace = pd.concat([WEEK.iloc[:100], WEEK.iloc[100:] + 1, NEXT]), Path.replace
    import_paths(Lake.open(tmp_path / "start"), NORD, [old])
    for writes in itertools.count():
        lake, budget = Lake.open(shutil.copytree(tmp_path / "start", tmp_path / str(writes))), iter(range(writes))

        def dying(self, target, budget=budget):
            if next(budget, None) is None:
                raise Killed
            return replace(self, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", dying)
            try:
                import_paths(lake, NORD, paths)
                break
            except Killed:
                pass
        import_paths(lake, NORD, paths)
        assert_same(stored(lake), expected)
        assert [row.name for row in raw.read_deliveries(lake, NORD.name)] == ["old.csv", "a.csv", "b.csv"]
    assert writes >= 7


def test_writers_at_the_same_time_lose_nothing(lake, file):
    paths = [file(f"{n}.csv", WEEK.iloc[24 * n : 24 * (n + 1)]) for n in range(7)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda path: import_paths(lake, NORD, [path]), paths * 2))
    assert_same(stored(lake), WEEK)
    assert len(raw.read_deliveries(lake, NORD.name)) == 7


def test_the_inbox_takes_files_oldest_first_and_sets_refused_ones_aside(lake, box):
    for age, (name, text) in enumerate({"a.csv": table_of(WEEK), "b.csv": table_of(WEEK + 1), "bad.csv": "x"}.items()):
        (box / name).write_text(text)
        os.utime(box / name, (0, 1000 - age))
    (box / "c.csv.part").write_text(table_of(NEXT))
    result = read_inbox(lake, NORD)
    clean_market(lake, NORD)
    assert_same(stored(lake), WEEK)
    assert (box / "refused" / "bad.csv.reason.txt").read_text() == result.refused[0] + "\n"
    assert (read_inbox(lake, NORD).refused, sorted(path.name for path in box.iterdir())) == (
        [],
        ["c.csv.part", "refused"],
    )
    (box / "bad.csv").write_text("y")
    read_inbox(lake, NORD)
    assert [(box / "refused" / name).read_text() for name in ("bad.csv", "bad-2.csv")] == ["x", "y"]


def test_the_inbox_leaves_a_file_that_is_still_growing(lake, box, monkeypatch):
    (box / "a.csv").write_text(table_of(WEEK.iloc[:24]))
    with monkeypatch.context() as patch:
        patch.setattr(inbox.time, "sleep", lambda _: (box / "a.csv").write_text(table_of(WEEK)))
        assert read_inbox(lake, NORD).accepted == []
    assert "168 values" in read_inbox(lake, NORD).accepted[0]


@pytest.mark.skipif(sys.platform != "linux", reason="leases are Linux's")
def test_the_inbox_leaves_a_copy_that_has_stalled(lake, box):
    with (box / "a.csv").open("w") as copy:
        copy.write(table_of(WEEK))
        copy.flush()
        assert read_inbox(lake, NORD).accepted == []
    assert len(read_inbox(lake, NORD).accepted) == 1


def test_simulated_and_real_data_never_mix(lake, file, box):
    demo = market("demo")
    for _ in range(2):
        deliver_series(lake, demo, "simulated", {"price": WEEK, "load_forecast": NEXT})
    (delivery,) = raw.read_deliveries(lake, "demo")
    with pytest.raises(ConfigError, match="simulated"):
        import_paths(lake, demo, [file("a.csv", NEXT)])
    with pytest.raises(ConfigError, match="real market"):
        deliver_series(lake, NORD, "simulated", {"price": WEEK})
    assert "simulated" in import_paths(lake, NORD, [raw.raw_file(lake, "demo", delivery)]).refused[0]
    shutil.copytree(file("a.csv", NEXT).parent, lake.folder("inbox", "demo"))
    assert "simulated" in read_inbox(lake, demo).refused[0]
    clean_market(lake, demo)
    assert_same(stored(lake, name="demo"), WEEK)

import shutil
import subprocess
import sys
from datetime import date

import duckdb
import pytest

from epf_pipeline.lake.config_file import set_settings
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.schema import TABLES
from epf_pipeline.lake.warehouse import publish
from epf_pipeline_tests.lakes import FIRST, LAST, add_prices, backfill, contents, query
from epf_pipeline_tests.simulated import demo_series

APRIL = date(2024, 4, 1)


def test_every_table_and_column_has_a_comment(lake):
    named = "SELECT comment FROM duckdb_tables() UNION ALL SELECT comment FROM duckdb_views() WHERE NOT internal"
    assert query(lake, f"SELECT count(*), count(comment) FROM ({named})") == [(len(TABLES), len(TABLES))]
    assert query(lake, "FROM duckdb_columns() WHERE NOT internal AND coalesce(comment, '') = ''") == []


def test_an_incremental_publish_equals_a_build_from_nothing(lake):
    prices = demo_series(date(2023, 12, 1), LAST)["price"]
    for name in ("home", "away"):
        add_prices(lake, prices, name, days_ahead=3)
        backfill(lake, ["naive_day", "mean"], date(2023, 12, 20), APRIL, name)
        publish(lake)
    add_prices(lake, prices["2023-12-30":"2024-01-02"] + 1)
    backfill(lake, ["naive_day"], date(2023, 12, 20), LAST)
    shutil.rmtree(lake.folder("metrics", "away", "mean"))

    stepwise = {table: query(lake, f"FROM {table} ORDER BY ALL") for table in TABLES if not TABLES[table].computed_from}
    ranks = query(lake, "SELECT market, method, rank, days FROM leaderboard ORDER BY ALL")
    assert not publish(lake)
    publish(lake, rebuild=True)

    assert {table: query(lake, f"FROM {table} ORDER BY ALL") for table in stepwise} == stepwise
    assert query(lake, "SELECT market, method, rank, days FROM leaderboard ORDER BY ALL") == ranks


@pytest.mark.parametrize("read_only", [True, False])
def test_a_client_that_holds_the_warehouse_blocks_nothing(lake, epf, read_only):
    add_prices(lake)
    publish(lake)
    lake.warehouse_file.chmod(0o644)
    hold = f"import duckdb, sys; db = duckdb.connect(sys.argv[1], read_only={read_only}); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", hold, lake.warehouse_file], stdin=-1, stdout=-1) as client:
        client.stdout.readline()
        assert epf("sql", "SELECT count(*) FROM forecasts", "--format", "csv").out.split()[1] == "0"
        assert epf("run", "home", "--start", APRIL, "--end", APRIL).code == 0
        with duckdb.connect(lake.warehouse_file, read_only=True) as db:
            assert db.execute("SELECT count(*) FROM forecasts").fetchone() == (48,)
        client.communicate(b"\n")


def test_the_leaderboard_compares_methods_on_the_days_that_they_share(lake):
    add_prices(lake)
    backfill(lake, ["naive_day"], date(2024, 3, 20), date(2024, 4, 5))
    backfill(lake, ["naive_week"], date(2024, 3, 25), date(2024, 4, 3))
    backfill(lake, ["mean"], date(2024, 2, 1), date(2024, 2, 2))
    expected = query(
        lake,
        "SELECT method, avg(abs(forecast - actual)), sqrt(avg((forecast - actual) ^ 2)) FROM forecasts "
        "WHERE delivery_day BETWEEN '2024-03-25' AND '2024-04-03' GROUP BY method ORDER BY 2",
    )
    board = query(lake, "SELECT method, rank, days, mae, rmse FROM leaderboard ORDER BY rank NULLS LAST")
    assert board[:2] == [
        (method, rank, 10, pytest.approx(mae), pytest.approx(rmse))
        for rank, (method, mae, rmse) in enumerate(expected, 1)
    ]
    assert board[2] == ("mean", None, 0, None, None)


def test_a_lake_can_be_moved_and_nothing_is_refitted(lake, tmp_path, epf):
    add_prices(lake)
    assert epf("run", "home", "--start", FIRST, "--end", "2024-02-10").code == 0
    before = contents(lake)
    moved = Lake(tmp_path / "Bob's lake [copy] *")
    shutil.copytree(lake.root, moved.root, copy_function=shutil.copy)
    shutil.rmtree(lake.root)

    assert epf("run", "home", "--start", FIRST, "--end", "2024-02-10", "--lake", moved.root).code == 0

    assert contents(moved) == before
    assert query(moved, "SELECT count(DISTINCT run_id) FROM retrains") == [(1,)]
    assert not lake.root.exists()


def test_a_methods_name_stays_text_in_paths_and_sql(lake, epf):
    name = "../<b>x'); DROP TABLE forecasts; --"
    add_prices(lake)
    set_settings(lake, "methods", name, {"base": "naive_day"})
    assert epf("run", "home", "--start", APRIL, "--end", APRIL, "--methods", name).code == 0
    assert query(lake, "SELECT method, days FROM leaderboard") == [(name, 1)]
    assert [folder.name for folder in (lake.root / "models").iterdir()] == ["home"]

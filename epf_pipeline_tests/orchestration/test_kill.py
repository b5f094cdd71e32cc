"""kill -9 at random moments of imports and backfills, with a second writer and a reader at work.

EPF_TEST_KILLS sets the number of kills; the full form is 50.
"""

import multiprocessing
import os
import random
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import dagster as dg

from epf_pipeline.cli.app import main
from epf_pipeline.lake.config_file import add_market
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.clock import DAY
from epf_pipeline.orchestration.instance import open_instance
from epf_pipeline_tests.lakes import add_prices, backfill, contents, query, write_prices
from epf_pipeline_tests.processes import wait_for
from epf_pipeline_tests.simulated import demo_series

KILLS = int(os.environ.get("EPF_TEST_KILLS", "4"))
FIRST = date(2020, 1, 1)

# Children fork from a process that has imported everything, so kills land in the work and not in start-up.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(["epf_pipeline.cli.run", "epf_pipeline.cli.importing", __name__])


def quietly(arguments, save_every):
    from epf_pipeline.chain import models

    models._SAVE_EVERY_SECONDS = save_every
    os.environ["EPF_WORKERS"] = "1"
    sys.stdout = open(os.devnull, "w")  # noqa: SIM115, PTH123
    main(arguments)


def start(lake, *arguments, save_every=0.05):
    process = PROCESSES.Process(target=quietly, args=([*map(str, arguments), "--lake", str(lake.root)], save_every))
    process.start()
    return process


def finish(lake, *arguments):
    began, process = time.monotonic(), start(lake, *arguments)
    process.join()
    assert process.exitcode == 0
    return time.monotonic() - began


def test_kills_lose_nothing_and_a_rerun_ends_as_an_undisturbed_run(lake, tmp_path, epf):
    calm, chance = Lake.open(tmp_path / "calm"), random.Random(0)
    for each in (lake, calm):
        add_market(each, "home", timezone="Europe/Berlin", first_day=FIRST, methods=["naive_day", "empirical"])
    files, stop = [], threading.Event()

    def command(kind):
        """Always with new work in it: the next 30 days' file, or a backfill up to the newest file's end."""
        end = FIRST + 30 * len(files) * DAY
        if kind == "run":
            return "run", "home", "--start", max(FIRST, end - 120 * DAY), "--end", end - DAY
        files.append(write_prices(tmp_path / f"{end}.csv", demo_series(end, end + 29 * DAY)["price"]))
        return "import", "home", files[-1]

    def read_on():
        """Whatever a reader has once seen must never go missing."""
        seen = set()
        while not stop.wait(0.2):
            now = set(
                query(
                    lake,
                    "SELECT method, delivery_day::TEXT || fitted_at FROM retrains "
                    "UNION SELECT series, period_start::TEXT || value FROM observations WHERE value IS NOT NULL",
                )
            )
            assert seen <= now
            seen = now
        return len(seen)

    finish(lake, *command("import"))
    seconds = {kind: finish(lake, *command(kind)) for kind in ("import", "run")}
    kills = 0
    with ThreadPoolExecutor(2) as pool:
        reader = pool.submit(read_on)
        try:
            while kills < KILLS:
                kind = ("import", "run")[kills % 2]
                second = command("import" if kind == "run" else chance.choice(["import", "run"]))
                victim, writer = start(lake, *command(kind)), pool.submit(finish, lake, *second)
                time.sleep(chance.uniform(0, seconds[kind]))
                victim.kill()
                victim.join()
                writer.result()
                assert victim.exitcode in (0, -9)
                kills += victim.exitcode == -9
                if second[0] == "import":
                    acknowledged = "SELECT count(value) FROM observations WHERE delivery_day = ?::DATE"
                    assert query(lake, acknowledged, second[2].stem)[0][0] >= 23
        finally:
            stop.set()
        assert reader.result() > 0

    for each in (lake, calm):
        assert epf("import", "home", *files, "--lake", each.root).code == 0
        assert (
            epf("run", "home", "--start", FIRST, "--end", FIRST + 30 * len(files) * DAY, "--lake", each.root).code == 0
        )
    assert contents(lake) == contents(calm)
    assert query(
        lake, "SELECT max(n) FROM (SELECT count(*) n FROM retrains WHERE is_current GROUP BY method, delivery_day)"
    ) == [(1,)]
    with open_instance(lake) as instance:
        assert not instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED]))


def test_a_killed_backfill_resumes_where_it_stopped(lake):
    last = date(2023, 12, 31)
    add_prices(lake, demo_series(FIRST, last)["price"], first_day=FIRST)
    victim = start(lake, "run", "home", "--start", FIRST, "--end", last, "--methods", "empirical", save_every=0)
    wait_for(lambda: list(lake.folder("models", "home").glob("*/*.parquet")), "the first saved days")
    victim.kill()
    victim.join()
    ((saved,),) = query(lake, "SELECT count(*) FROM retrains")
    assert 0 < saved < 1461
    assert len(backfill(lake, ["empirical"], FIRST, last)["empirical"]) == 1461 - saved

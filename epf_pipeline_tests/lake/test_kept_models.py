"""A kept model only saves time. Whatever becomes of it, the ensemble's members forecast as they would without it."""

import shutil
from datetime import date

import numpy as np
import pytest

from epf_pipeline.engine import runner
from epf_pipeline.engine.calls import fitted
from epf_pipeline.lake import kept_models
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.retrains import current_retrains
from epf_pipeline.markets.clock import DAY
from epf_pipeline.methods.learned.member import Member
from epf_pipeline_tests.lakes import add_prices, backfill
from epf_pipeline_tests.simulated import demo_series

MEMBERS = ["kernel_ridge_day", "dnn"]
NEXT_DAY = date(2024, 3, 5)


@pytest.fixture(scope="module")
def yesterdays_lake(tmp_path_factory):
    lake = Lake.open(tmp_path_factory.mktemp("kept") / "lake")
    add_prices(lake)
    backfill(lake, MEMBERS, NEXT_DAY - DAY, NEXT_DAY - DAY)
    return lake.root


def with_a_bit_flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


DAMAGE = {"empty": lambda content: b"", "cut short": lambda content: content[:-999], "a bit": with_a_bit_flipped}


@pytest.mark.parametrize("harm", ["none", "missing", *DAMAGE, "other libraries", "other code", "other data"])
def test_the_next_day_equals_a_replay_from_the_anchor(yesterdays_lake, tmp_path, monkeypatch, harm):
    lake = Lake.open(shutil.copytree(yesterdays_lake, tmp_path / "copy"))
    files = list(lake.folder("models", "home").glob("*/fitted/*"))
    assert len(files) == len(MEMBERS)
    for file in files:
        if harm == "missing":
            file.unlink()
        elif harm in DAMAGE:
            file.write_bytes(DAMAGE[harm](file.read_bytes()))
    if harm == "other libraries":
        monkeypatch.setattr(kept_models, "_libraries", lambda: ["0.1"])
    elif harm == "other code":
        monkeypatch.setattr(Member, "version", Member.version + 1)
    elif harm == "other data":
        add_prices(lake, demo_series(date(2024, 2, 20), date(2024, 2, 20))["price"] + 50)
    fits = []
    monkeypatch.setattr(runner, "fitted", lambda *arguments: fits.append(1) or fitted(*arguments))

    def forecasts(force):
        backfill(lake, MEMBERS, NEXT_DAY, NEXT_DAY, force=force)
        return [current_retrains(lake, "home", name)[NEXT_DAY].hourly for name in MEMBERS]

    resumed = forecasts(force=False)
    assert len(fits) == (0 if harm == "none" else len(MEMBERS))
    fits.clear()
    np.testing.assert_array_equal(resumed, forecasts(force=True))
    assert len(fits) == len(MEMBERS)

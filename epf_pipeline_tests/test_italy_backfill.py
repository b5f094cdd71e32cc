"""The whole chain on GME's real prices."""

import dagster as dg
import pytest

from epf_pipeline.orchestration.instance import open_instance
from epf_pipeline_tests.lakes import query

METHODS = "naive_day,naive_week,empirical,kalman,kalman_weekly,esn"


def test_the_pun_backfill_matches_the_reference_errors(real_data, lake, epf):
    assert epf("import", "it_pun", real_data / "gme" / "yearly").code == 0
    assert epf("run", "it_pun", "--start", "2011-01-01", "--end", "2013-12-31", "--methods", METHODS).code == 0

    rows = query(lake, "SELECT method, count(actual), avg(abs(forecast - actual)) FROM forecasts GROUP BY method")
    assert {method: hours for method, hours, _ in rows} == dict.fromkeys(METHODS.split(","), 26_304)
    mae = {method: error for method, _, error in rows}
    assert mae["naive_day"] == pytest.approx(8.44, abs=0.03)
    assert mae["empirical"] == pytest.approx(6.84, abs=0.03)
    assert mae["kalman_weekly"] <= 7.51
    assert mae["esn"] <= 6.75
    assert query(lake, "SELECT DISTINCT count(*) FROM retrains GROUP BY method") == [(1096,)]
    with open_instance(lake) as instance:
        assert len(instance.get_materialized_partitions(dg.AssetKey(["it_pun", "model", "esn"]))) == 1096

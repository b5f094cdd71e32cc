"""Every method on one core through a hard year: time per delivery day, and MAE beside that of `mean`.

    python benchmarks/method_costs.py LAKE MARKET FIRST LAST [METHOD,METHOD,...]

Retrains are stored in the lake, and a stored day counts with the time that it took then.
"""

import os
import sys
from datetime import date

import numpy as np

from epf_pipeline.chain.forecasts import actuals
from epf_pipeline.chain.models import ModelUpdate
from epf_pipeline.chain.rows import Rows
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake


def main(root: str, name: str, first: str, last: str, methods: str = "") -> None:
    os.environ["EPF_WORKERS"] = "1"
    lake = Lake.open(root, create=False)
    config = read_config(lake)
    market = config.market(name)
    update, actual = ModelUpdate(lake, config, market, "benchmark"), actuals(lake, market)
    print(f"{'method':<18}{'ms per day':>12}{'MAE':>9}{'days':>6}{'failed':>8}")
    installed = [name for name, entry in update.registry.entries.items() if not entry.method.not_installed]
    for method in methods.split(",") if methods else installed:
        retrains = list(update.update(method, date.fromisoformat(first), date.fromisoformat(last)).retrains.values())
        hours = Rows(market, retrains, {60: actual}).forecasts().to_pandas()
        made = [retrain for retrain in retrains if retrain.hourly is not None]
        cost = 1000 * np.mean([retrain.fit_seconds for retrain in made] or [np.nan])
        mae = (hours["forecast"] - hours["actual"]).abs().mean()
        failed = sum(retrain.is_failure for retrain in retrains)
        print(f"{method:<18}{cost:>12.1f}{mae:>9.2f}{len(made):>6}{failed:>8}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

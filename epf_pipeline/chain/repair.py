"""Reads every file of the lake, and mends what is damaged from raw files and copies."""

from dataclasses import dataclass, field

from epf_pipeline.chain.features import update_features
from epf_pipeline.chain.forecasts import update_forecasts
from epf_pipeline.chain.ingest.collect import known_days
from epf_pipeline.chain.ingest.importing import clean_market, verify_raw
from epf_pipeline.chain.issuing import score_issued
from epf_pipeline.chain.metrics import update_metrics
from epf_pipeline.errors import LakeError
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import read_table, record_paths, restore_record
from epf_pipeline.lake.retrains import retrain_files
from epf_pipeline.lake.warehouse import publish
from epf_pipeline.markets.market import Market

_DERIVED = ("hourly", "features", "forecasts", "quantiles", "quarter_hour_forecasts", "metrics", "issued_forecasts")


@dataclass
class Repaired:
    mended: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """What only the user can mend, with how."""


def repair_lake(lake: Lake) -> Repaired:
    result = Repaired()
    for market in read_config(lake).markets.values():
        try:
            _repair_market(lake, market, result)
        except LakeError as error:
            result.problems.append(str(error))
    for file in sorted((lake.root / "studies").glob("*.parquet")):
        if read_table(file) is None:
            result.problems.append(f"{file} was damaged. Run that study again to get its figures back.")
    publish(lake, rebuild=True)
    return result


def _repair_market(lake: Lake, market: Market, result: Repaired) -> None:
    result.problems += verify_raw(lake, market)
    for file in retrain_files(lake, market.name) + record_paths(lake.folder("issued", market.name)):
        with lake.lock(*file.relative_to(lake.root).parent.parts):  # a record's lock is named after its folder
            if restore_record(file):
                result.mended.append(f"restored {file} from its other copy")
    for layer in _DERIVED:
        for file in sorted(lake.folder(layer, market.name).rglob("*.parquet")):
            if read_table(file) is None:
                result.mended.append(f"rebuilt {file}")
    clean_market(lake, market)
    if known_days(lake, market):
        update_features(lake, market)
    update_forecasts(lake, market)
    score_issued(lake, market)
    update_metrics(lake, market)

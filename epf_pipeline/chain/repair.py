"""Reads every file of the lake, and mends what is damaged from raw files and copies."""

from dataclasses import dataclass, field

from epf_pipeline.chain.forecasts import LAYERS
from epf_pipeline.chain.ingest.importing import clean_market, verify_raw
from epf_pipeline.chain.refresh import refresh_market
from epf_pipeline.errors import LakeError
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.parquet import read_table, record_paths, restore_record
from epf_pipeline.lake.retrains import retrain_files
from epf_pipeline.lake.warehouse import publish
from epf_pipeline.markets.config import Config
from epf_pipeline.markets.market import Market

_DERIVED = ("hourly", "features", "weather", "verdicts", *LAYERS, "metrics")


@dataclass
class Repaired:
    mended: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """What only the user can mend, with how."""


def repair_lake(lake: Lake) -> Repaired:
    result = Repaired()
    config = read_config(lake)
    for market in config.markets.values():
        try:
            _repair_market(lake, config, market, result)
        except LakeError as error:
            result.problems.append(str(error))
    for file in sorted((lake.root / "studies").glob("*.parquet")):
        if read_table(file) is None:
            result.problems.append(f"{file} was damaged. Run that study again to get its figures back.")
    publish(lake, rebuild=True)
    return result


def _repair_market(lake: Lake, config: Config, market: Market, result: Repaired) -> None:
    result.problems += verify_raw(lake, market)
    issued = [file for layer in ("issued", "issued_outlook") for file in record_paths(lake.folder(layer, market.name))]
    for file in retrain_files(lake, market.name) + issued:
        with lake.lock(*(("issued", market.name) if file in issued else file.relative_to(lake.root).parent.parts)):
            if restore_record(file):
                result.mended.append(f"restored {file} from its other copy")
    for layer in _DERIVED:
        for file in sorted(lake.folder(layer, market.name).rglob("*.parquet")):
            if read_table(file) is None:
                result.mended.append(f"rebuilt {file}")
    clean_market(lake, market)
    refresh_market(lake, config, market, force=True)

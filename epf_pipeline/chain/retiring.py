"""Takes a method out of a market's runs, checks, scores and pages. Its records stay."""

from epf_pipeline.errors import ConfigError, suggestion
from epf_pipeline.lake.config_file import add_market, read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.lake.retrains import read_retrains, retrain_files
from epf_pipeline.markets.market import Market


def retire(lake: Lake, name: str, method: str) -> Market:
    market = read_config(lake).market(name)
    known = {row.method for file in retrain_files(lake, name) for row in read_retrains(file, points_only=True)[:1]}
    if method not in {*known, *market.methods}:
        others = f" These have: {', '.join(sorted(known))}." if known else ""
        raise ConfigError(f"'{method}' has never run on {name}.{suggestion(method, known)}{others}")
    if market.methods == (method,):
        raise ConfigError(f"{method} is the only method of {name}. First add another to its `methods` in epf.toml.")
    settings = {"retired": sorted({*market.retired, method})}
    if method in market.methods:
        settings["methods"] = [other for other in market.methods if other != method]
    return add_market(lake, name, **settings)


def bring_back(lake: Lake, market: Market, methods: list[str]) -> Market:
    return add_market(lake, market.name, retired=[method for method in market.retired if method not in methods])

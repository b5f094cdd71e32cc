from epf_pipeline.cli.options import Format, LakePath, OutputFormat
from epf_pipeline.cli.output import print_rows
from epf_pipeline.lake.config_file import read_config
from epf_pipeline.lake.lake import Lake
from epf_pipeline.markets.presets import PRESETS


def command(form: OutputFormat = Format.TABLE, lake: LakePath = None) -> None:
    """List the markets in use, then the presets, with the sources that `epf fetch` uses for each."""
    config = read_config(Lake.at(lake))
    markets = [config.market(name) for name in dict.fromkeys([*config.markets, *PRESETS])]
    rows = [
        [
            m.name,
            "yes" if m.name in config.markets else "",
            m.label,
            m.timezone,
            m.unit,
            ", ".join(m.sources or m.default_sources),
        ]
        for m in markets
    ]
    print_rows(["market", "in_use", "title", "clock", "unit", "source"], rows, form)

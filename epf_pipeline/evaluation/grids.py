"""Grids of parameter values: the default of each method, and those that users write."""

import re
import tomllib
from collections.abc import Sequence
from typing import Any

from epf_pipeline.errors import ConfigError
from epf_pipeline.evaluation.validation import Grid
from epf_pipeline.methods.interface import Method
from epf_pipeline.methods.papers.echo_state import EchoState
from epf_pipeline.methods.papers.mlp_static import DailyPerceptron
from epf_pipeline.methods.papers.neuro_fuzzy import Afls, AgfinnCentreAverage, AgfinnTsk
from epf_pipeline.methods.papers.pooled_hours import HourlyNetwork, LeastSquares, SupportVectors
from epf_pipeline.methods.statistical.arima import Arima
from epf_pipeline.methods.statistical.empirical import Empirical
from epf_pipeline.methods.statistical.kalman import Kalman

# Mostly the papers' ranges, thinned to keep a search short.
_DEFAULT_GRIDS: dict[type[Method], Grid] = {
    Empirical: {"window": [91, 182, 365, 730]},
    Kalman: {"process_noise": [0.1, 1, 10, 100]},
    EchoState: {"spectral_radius": [0.1, 0.5, 0.9], "leak": [0.1, 0.5, 1], "ridge": [0.01, 0.1, 1, 10, 100]},
    DailyPerceptron: {"hidden_units": [10, 30, 100], "weight_decay": [0.01, 1, 10]},
    LeastSquares: {"window": [30 * months for months in range(1, 13)]},
    SupportVectors: {"window": [30, 90, 150, 360], "C": [1, 3, 9.526], "epsilon": [0, 0.526, 3]},
    HourlyNetwork: {
        "hidden_layers": [[16, 8, 4], [32, 16, 8]],
        "learning_rate": [1e-4, 1e-3, 1e-2],
        "batch_size": [16, 32, 64],
    },
    AgfinnTsk: {"rules": [15, 17, 20]},
    AgfinnCentreAverage: {"rules": [15, 17, 20]},
    Afls: {"rules": [20, 22, 25]},
    Arima: {"order": [[lags, 1, 0] for lags in (3, 4, 7)]},
}


def default_grid(method: Method) -> Grid:
    """Empty if the method has none."""
    return next((grid for family, grid in _DEFAULT_GRIDS.items() if isinstance(method, family)), {})


def parse_grid(axes: Sequence[str]) -> Grid:
    """From texts such as `ridge=0.1,1`, `retrain=daily,monthly` and `hidden_layers=[16,8],[32,16]`."""
    grid: dict[str, list[Any]] = {}
    for axis in axes:
        name, _, text = (part.strip() for part in axis.partition("="))
        if name in grid:
            raise ConfigError(f"--grid names {name} twice. Give all its values at once: {name}=V1,V2.")
        try:
            grid[name] = tomllib.loads(f"values = [{_quoted(text)}]")["values"]
        except tomllib.TOMLDecodeError:
            grid[name] = []
        if not name or not grid[name]:
            raise ConfigError(
                f"--grid '{axis}' cannot be read. Write NAME=V1,V2, with a decimal point in numbers and brackets "
                "around a value that is a list: ridge=0.1,1 or 'hidden_layers=[16,8],[32,16]'."
            )
    return grid


def _quoted(text: str) -> str:
    """Bare words as TOML strings, and numbers such as .5 as TOML floats."""

    def value(match: re.Match[str]) -> str:
        word = match[0]
        if word[0] in "\"'" or word.lower() in ("true", "false"):
            return word if word[0] in "\"'" else word.lower()
        return "0" + word if word[0] == "." else f'"{word}"' if word[0].isalpha() else word

    return re.sub(r""""[^"]*"|'[^']*'|[^,\[\]\s]+""", value, text)

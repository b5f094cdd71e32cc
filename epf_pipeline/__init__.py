"""Day-ahead electricity price forecasts. The names in `__all__` are the Python API; all else may change."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from epf_pipeline.errors import ConfigError, EpfError, InputError, LakeError, MissingDataError

if TYPE_CHECKING:
    from epf_pipeline.api import backtest, compare, dispatch, forecast, scenarios, score
    from epf_pipeline.chain.models import load_model
    from epf_pipeline.features.history import History
    from epf_pipeline.markets.market import Battery
    from epf_pipeline.methods.interface import Forecast, Method

__all__ = [
    "Battery",
    "ConfigError",
    "EpfError",
    "Forecast",
    "History",
    "InputError",
    "LakeError",
    "Method",
    "MissingDataError",
    "backtest",
    "compare",
    "dispatch",
    "forecast",
    "load_model",
    "scenarios",
    "score",
]

# Loaded on first use, since every command and worker process imports this package.
_MODULES = {
    "Battery": "markets.market",
    "Forecast": "methods.interface",
    "History": "features.history",
    "Method": "methods.interface",
    "backtest": "api",
    "compare": "api",
    "dispatch": "api",
    "forecast": "api",
    "load_model": "chain.models",
    "scenarios": "api",
    "score": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

"""The built-in methods. A new family is a module with a `METHODS` table, and one line here."""

from functools import cache
from importlib import import_module

from epf_pipeline.methods.interface import Entry

FAMILIES = (
    "baselines",
    "empirical",
    "kalman",
    "echo_state",
    "mlp_static",
    "recurrent",
    "hourly_regression",
    "neuro_fuzzy",
    "mlp_hourly",
    "arima",
    "lear",
    "kernel_ridge",
    "dnn",
    "boosted_trees",
    "ensemble",
)


@cache
def built_in_methods() -> dict[str, Entry]:
    modules = (import_module(f"epf_pipeline.methods.{family}") for family in FAMILIES)
    return {name: entry for module in modules for name, entry in module.METHODS.items()}

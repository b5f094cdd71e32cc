"""Forecasting methods behind one interface, and the runner that backtests them."""

"""Baselines and statistical models."""

"""A benchmark for estimators of treatment effects over time."""

__version__ = "0.1.0"

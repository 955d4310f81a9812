"""Hydra configs: datasets, methods, backbones and suites."""

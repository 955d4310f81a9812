"""The subcommands for the user's own data."""

import typer


def register(app: typer.Typer) -> None:
    """Add them to the `benchmark` command."""

"""Paths as users type them, and the user's cache."""

import os
from pathlib import Path

from platformdirs import user_cache_path


def expand_home(path: Path) -> Path:
    """Expand `~` as the shell does. Path.expanduser would raise for `~name` if there is no such user."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def download_folder(source: str) -> Path:
    """Where `benchmark download` puts a source unless it is given a folder."""
    return user_cache_path("deepblip", appauthor=False) / source

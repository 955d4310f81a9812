"""Paths as users type them."""

import os
from pathlib import Path


def expand_home(path: Path) -> Path:
    """As the shell does: `~name` stays as it is when there is no such user, where Path.expanduser raises."""
    return Path(os.path.expanduser(path))  # noqa: PTH111

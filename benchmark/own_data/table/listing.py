"""Long lists in messages."""

from collections.abc import Sequence


def first_few(texts: Sequence[str], most: int) -> str:
    """The texts with commas between them. Any beyond the first `most` are replaced by three dots."""
    if len(texts) > most:
        texts = [*texts[:most], "..."]
    return ", ".join(texts)

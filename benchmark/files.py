"""Writing that leaves a file whole, whatever interrupts it."""

import os
from pathlib import Path


def replace_text(file: Path, text: str) -> None:
    """The caller holds the store's lock, so the draft that a killed command left is simply reused."""
    draft = file.with_name(".draft")
    try:
        with draft.open("w", encoding="utf-8", newline="") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())  # some file systems report a full disk only here
        draft.replace(file)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(file)) from error

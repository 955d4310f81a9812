"""MLflow's embedded database: made whole or not at all, and set aside if it is damaged."""

import re
import sqlite3
import uuid
from collections.abc import Callable
from contextlib import closing
from itertools import count
from pathlib import Path
from urllib.parse import quote

from mlflow import MlflowClient
from mlflow.store.db import utils

utils.MAX_RETRY_COUNT = 2  # or a database that cannot be opened is tried for 100 s, without a word

COMPLETE = 1  # SQLite's `user_version` of a database whose tables were all made
COMPANIONS = ("-journal", "-wal", "-shm")  # SQLite would apply a stale one to a new database


_REBUILD = "Or move mlflow.db away, and it is rebuilt from the stored runs."
# By what the error says: the cause, its remedy, and whether a new database would help.
_FAULTS = (
    ("database is locked", "another program has locked the database. Close it, and try again.", False),
    ("is full|No space left", "the disk is full. Free some space.", False),
    (
        "readonly|Read-only|Permission denied",
        "it cannot be written. Check the permissions of the file and its folder.",
        False,
    ),
    (
        "unable to open database|Is a directory|Not a directory|File exists",
        "the file cannot be opened. Check that it is a file, and its permissions.",
        False,
    ),
    (
        "out-of-date database schema|Can't locate revision",
        "another version of MLflow made it. Use that version, or if it is older run 'mlflow db upgrade' on "
        "it.",
        True,
    ),
    (
        "no such (table|column)|already exists|not a database|malformed",
        "the database is damaged, or is not MLflow's. Restore it.",
        True,
    ),
    ("No module named", "its database driver is not installed ({}). Install that with pip.", False),
    (
        "maintenance mode",
        "MLflow no longer takes a folder. Name a database, as in sqlite:///mlflow.db.",
        False,
    ),
    ("unsupported URI|Unsupported database", "that is no address that MLflow knows.", False),
)


def diagnosis(error: BaseException, *, embedded: bool) -> str:
    """The cause and the remedy, in one line."""
    text = " ".join(str(error).split())
    found = ((cause, helps) for pattern, cause, helps in _FAULTS if re.search(pattern, text, re.IGNORECASE))
    cause, rebuilding_helps = next(found, ("{}.", True))
    other = (
        _REBUILD * rebuilding_helps
        if embedded
        else "Check MLFLOW_TRACKING_URI, or unset it to use the embedded store."
    )
    return f"{cause.format(text[:160].rstrip('.'))} {other}".strip()


def sqlite_uri(file: Path) -> str:
    return f"sqlite:///{quote(file.as_posix(), safe='/: ')}"


def ensure_database(file: Path, say: Callable[[str], None]) -> None:
    """The caller holds the trackers' lock, and afterwards logs the runs that the database lacks."""
    if file.exists():
        if not (fault := _fault(file)):
            return
        aside = next(p for i in count(1) if not (p := file.with_name(f"{file.name}.{i}.damaged")).exists())
        for end in (*COMPANIONS, ""):
            if Path(f"{file}{end}").exists():
                Path(f"{file}{end}").rename(f"{aside}{end}")
        say(f"{file} {fault}. It is kept as {aside.name}, and rebuilt from the stored runs.")
    for stale in (*file.parent.glob(f".{file.name}.*.draft*"), *(Path(f"{file}{end}") for end in COMPANIONS)):
        stale.unlink(missing_ok=True)
    # Making the tables takes seconds and many transactions. MLflow remembers a database by its name.
    draft = file.with_name(f".{file.name}.{uuid.uuid4().hex}.draft")
    MlflowClient(sqlite_uri(draft)).search_experiments()
    with closing(sqlite3.connect(draft)) as connection:
        connection.execute(f"PRAGMA user_version = {COMPLETE}")
    draft.replace(file)


def _fault(file: Path) -> str:
    """Empty for a sound database. One that is locked or cannot be read is not damaged, and raises."""
    try:
        with closing(sqlite3.connect(file, timeout=20)) as connection:

            def first(query: str) -> object:
                return connection.execute(query).fetchone()[0]

            if first("PRAGMA quick_check") != "ok":
                return "is damaged"
            # Earlier versions left no mark, but logged a run only once every table was there.
            has_runs = first("SELECT count(*) FROM sqlite_master WHERE name = 'runs'") and first(
                "SELECT EXISTS (SELECT 1 FROM runs)"
            )
            return "" if has_runs or first("PRAGMA user_version") == COMPLETE else "was left half made"
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            return "is damaged"
        raise

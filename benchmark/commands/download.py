"""Fetch the files of the PhysioNet 2019 cohort, and no others."""

import hashlib
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from itertools import count, islice
from pathlib import Path

import requests
import yaml
from rich.console import Console
from rich.progress import track

from ... import configs
from ...datasets.core.errors import InputError
from ..storage.files import replacing, writable

TERMS = """\
PhysioNet/Computing in Cardiology Challenge 2019, training set A.
Licence: Open Data Commons Open Database License (ODbL), https://opendatacommons.org/licenses/odbl/1-0/
Cite: Reyna et al., PhysioNet/Computing in Cardiology Challenge 2019, https://doi.org/10.13026/v64v-d857"""
CHECKSUMS = Path(configs.__file__).with_name("physionet2019_cohort.yaml")
CONNECTIONS = 4
ATTEMPTS, FIRST_WAIT, TIMEOUT = 5, 1.0, 30  # waits double, and are in seconds
_LONGEST_WAIT = 300  # that a server may ask for before the command stops instead
TRY_AGAIN = (408, 429, 500, 502, 503, 504)
CHUNK_BYTES, MAX_CHUNKS = 1 << 16, 1024  # ends an endless answer: a stay's file has some kB


def cohort_checksums() -> dict[str, str]:
    """The SHA-256 of each file of the default cohort, in order of name."""
    return yaml.load(CHECKSUMS.read_text(), yaml.BaseLoader)


def download(checksums: Mapping[str, str], url: str, folder: Path, console: Console) -> None:
    """Files that are there and whole are kept, so the same call resumes."""
    if not url.lower().startswith(("http://", "https://")):
        raise InputError(f"'{url}' is no web address. Give --url one that starts with https://.")
    folder = writable(folder / next(iter(checksums))).parent
    absent = [name for name, wanted in checksums.items() if not _is_whole(folder / name, wanted)]
    console.print(f"{len(checksums) - len(absent):,} of {len(checksums):,} files are in {folder} already.")
    stop, local, sessions = threading.Event(), threading.local(), []

    def fetch(name: str) -> None:
        if not hasattr(local, "session"):
            local.session = requests.Session()
            sessions.append(local.session)
        content = _get(local.session, f"{url.rstrip('/')}/{name}", checksums[name], stop)
        if (file := folder / name).exists():
            console.print(f"{name} differed from the original, and is kept as {_set_aside(file).name}.")
        with replacing(file) as partial:
            partial.write_bytes(content)

    pool = ThreadPoolExecutor(CONNECTIONS)
    try:
        done = pool.map(fetch, absent)
        bar = track(done, "Downloading", len(absent), console=console, disable=not console.is_terminal)
        for fetched, _ in enumerate(bar, start=1):
            if not console.is_terminal and (fetched % 100 == 0 or fetched == len(absent)):
                console.print(f"Fetched {fetched:,} of {len(absent):,}.")
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
        for session in sessions:
            session.close()


def _is_whole(file: Path, checksum: str) -> bool:
    return file.is_file() and hashlib.sha256(file.read_bytes()).hexdigest() == checksum


def _set_aside(file: Path) -> Path:
    names = (file.with_name(f"{file.name}.{i}.old") for i in count(1))
    return file.rename(next(name for name in names if not name.exists()))


def _asked_wait(response: requests.Response) -> float:
    """The seconds of a Retry-After header, which holds a number or a date."""
    text = response.headers.get("Retry-After", "").strip()
    try:
        if text.isdecimal():
            return float(text)
        moment = parsedate_to_datetime(text)
        return (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
    except (ValueError, OverflowError):
        return 0.0


def _get(session: requests.Session, url: str, checksum: str, stop: threading.Event) -> bytes:
    for attempt in range(ATTEMPTS):
        wait = FIRST_WAIT * 2**attempt
        try:
            with session.get(url, timeout=TIMEOUT, stream=True) as response:
                cause = f"the server answered {response.status_code} {response.reason}"
                if response.ok:
                    content = b"".join(islice(response.iter_content(CHUNK_BYTES), MAX_CHUNKS))
                    if hashlib.sha256(content).hexdigest() == checksum:
                        return content
                    cause = "its checksum is not the original's"
                elif response.status_code not in TRY_AGAIN:
                    break
                elif (wait := max(wait, _asked_wait(response))) > _LONGEST_WAIT:
                    cause += f", and asks for a pause of {wait / 60:,.0f} minutes"
                    break
        except requests.RequestException as error:
            cause = f"the connection failed ({type(error).__name__})"
        if attempt + 1 < ATTEMPTS and stop.wait(wait):
            break
    raise InputError(
        f"Cannot fetch {url}: {cause}. Finished files are kept, and the same command resumes. "
        "Or give a mirror with --url, or use wget as docs/datasets.md shows."
    )

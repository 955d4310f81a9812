"""Serve the MLflow UI on loopback."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from ...datasets.core.errors import InputError
from ..pool.lifetime import exiting_on_sigterm, stop_children
from ..reference.holders import Holder, open_holders, with_reference
from ..reference.study import Study
from ..reference.tracking import StudyTracker
from ..report.mlflow_lines import VIEW
from ..report.mlflow_summary import SummaryTracker
from ..storage.files import writable
from ..storage.store import Store
from ..storage.tracking import Tracker, is_server, tracking_uri, without_password
from .options import RESULTS

HOST = "127.0.0.1"
SERVER_LOG = ".mlflow_server.log"  # It gets the tracebacks of MLflow's own pages, which no user can mend.
# The order in which the published summaries load.
_ORDER = {"mimic_long_horizon": -2, "tumor_confounding": -1, "worlds": 1}
_Say = Callable[[str], None]


class Shown(NamedTuple):
    store: Store
    holders: list[Holder]  # the user's stores and bundles
    study: Study  # Its runs of other methods join the holders' summaries.
    whole_study: bool

    def summaries(self) -> list[SummaryTracker]:
        """The user's come first, and then the paper's."""
        found = []
        for suite in sorted({suite for holder in self.holders for suite in holder.suites()}):
            holders = [holder for holder in self.holders if suite in holder.suites()]
            found.append(SummaryTracker(self.store, suite, [*holders, self.study]))
        return found + [SummaryTracker(self.store, suite, [self.study]) for suite in self._published()]

    def trackers(self) -> list[Tracker]:
        found: list[Tracker] = []
        for holder in self.holders:
            if isinstance(holder, Study):
                found += [StudyTracker(self.store, holder, suite) for suite in holder.suites()]
                continue
            holder.mlflow_folder = self.store.mlflow_folder
            found += [Tracker(holder, suite) for suite in holder.suites()]
            if tuned := holder.tuned_data():
                from ..tuning.search import TrialTracker

                found += [TrialTracker(holder, name) for name in tuned]
        return found + [StudyTracker(self.store, self.study, suite) for suite in self._published()]

    def _published(self) -> list[str]:
        suites = self.study.suites() if self.whole_study else []
        return sorted(suites, key=lambda suite: _ORDER.get(suite, 0))


def ui(results: Sequence[Path], port: int, reference: bool, say: _Say) -> None:
    """Show stores and bundles. The published study is added if asked for, or before the first run."""
    given = open_holders(results)
    stores = [holder for holder in given if isinstance(holder, Store)]
    store = stores[0] if stores else Store(RESULTS)  # It holds MLflow's database.
    for other in stores[1:]:
        other.require_suites()
    *holders, study = with_reference(given if stores else [store, *given])
    assert isinstance(study, Study)
    is_first_use = list(results) == [RESULTS] and _is_new(store)
    has_bundles = len(given) > len(stores)
    if not (reference or is_first_use or has_bundles or store.tuned_data()):
        store.require_suites()
    serve(Shown(store, holders, study, reference or is_first_use or has_bundles), port, say)


def _is_new(store: Store) -> bool:
    """Whether the store has nothing to show, and uses its own database for MLflow."""
    return not (store.suites() or store.tuned_data() or os.environ.get("MLFLOW_TRACKING_URI"))


def serve(shown: Shown, port: int, say: _Say) -> None:
    """Serve the summaries, and bring the single runs up to date meanwhile."""
    store = shown.store
    with TemporaryDirectory(prefix="deepblip-ui-") as folder:
        try:
            writable(store.root / "mlflow.db")
            store.make(store.root)
        except (InputError, OSError):
            store.mlflow_folder = Path(folder)
            say(f"{store.root} cannot be written, so what you change in the UI is not kept.")
        _serve(shown, port, say)


def _serve(shown: Shown, port: int, say: _Say) -> None:
    store = shown.store
    uri = tracking_uri(store)
    if not is_server(uri):
        _require_free(port)
    summaries = shown.summaries()
    if is_server(uri):
        for summary in summaries:
            summary.sync()
        _load_the_rest(shown, summaries, say)
        say(f"MLFLOW_TRACKING_URI names a server, which now has every run. Open {without_password(uri)}")
        return
    say("Starting the MLflow UI...")
    if not summaries:
        # Loading creates the database. If the server created it, Ctrl-C could leave it half made.
        _load_the_rest(shown, summaries, say)
    with _server(store, port) as server:
        _announce(store, summaries, server, port, say)
        say(f"The MLflow UI is at http://{HOST}:{port}. Ctrl-C stops it.")
        if summaries:
            _load_the_rest(shown, summaries, say, port)
        if server.wait():
            raise InputError(f"MLflow's server stopped. {_last_words(store)}")


def _announce(
    store: Store, summaries: list[SummaryTracker], server: "subprocess.Popen[bytes]", port: int, say: _Say
) -> None:
    """The summaries load while the server starts, and each link is printed as soon as it works."""
    loader = ThreadPoolExecutor(1)
    try:
        loads = [loader.submit(summary.sync) for summary in summaries]
        _wait_for_server(server, port, store)
        if summaries:
            say("Each method's mean over seeds, in one chart:")
        for summary, load in zip(summaries, loads, strict=True):
            load.result()
            view = f"compareRunsMode=CHART&viewStateShareKey={VIEW}"
            say(f"  {summary.suite}: {_address(summary, port)}&{view}")
    finally:
        loader.shutdown(wait=False, cancel_futures=True)


def _address(tracker: Tracker, port: int) -> str:
    """Without the workflow the page opens in the "GenAI" view, which shows no runs."""
    return f"http://{HOST}:{port}/#/experiments/{tracker.experiment}/runs?workflowType=machine_learning"


def _load_the_rest(shown: Shown, summaries: list[SummaryTracker], say: _Say, port: int | None = None) -> None:
    """Log what the summaries do not need: the single runs and trials, and the report's figures."""
    trackers = shown.trackers()
    for number, tracker in enumerate(trackers, start=1):
        say(f"[{number}/{len(trackers)}] Loading the single runs of {tracker.suite}...")
        tracker.sync()
        if port and not tracker.is_published:
            say(f"  {_address(tracker, port)}")
    say("Attaching the report's figures...")
    for summary in summaries:
        summary.attach_figures()
    say("Every run is in MLflow.")


@contextmanager
def _server(store: Store, port: int) -> Iterator["subprocess.Popen[bytes]"]:
    """Start MLflow's server. It ends with this process, even if this process is terminated."""
    environment = os.environ | {
        # As an argument of the command, its password could be read by any user.
        "MLFLOW_BACKEND_STORE_URI": tracking_uri(store),
        "MLFLOW_MODEL_CATALOG_URI": "",  # otherwise the server may fetch a price list of language models
        # Keeps the working directory out of imports: a checkout has a folder named `datasets`.
        "PYTHONSAFEPATH": "1",
        "PYTHONWARNINGS": "ignore",  # they are about MLflow's own code, which no user can mend
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # several processes that only serve other features
    }
    logs = "--no-access-log --log-level warning"
    options = ["--host", HOST, "--port", str(port), "--workers", "1", "--uvicorn-opts", logs]
    options += ["--app-name", "deepblip"]
    options += ["--artifacts-destination", (store.mlflow_folder / "mlartifacts").as_uri()]
    command = [sys.executable, "-m", f"{__name__}_server", str(os.getpid()), *options]
    with (
        exiting_on_sigterm(),
        (store.mlflow_folder / SERVER_LOG).open("wb") as log,
        subprocess.Popen(command, env=environment, stdout=log, stderr=log) as server,
    ):
        try:
            yield server
        finally:
            stop_children(server.pid)
            server.kill()


def _wait_for_server(server: "subprocess.Popen[bytes]", port: int, store: Store) -> None:
    while server.poll() is None:
        with suppress(OSError), socket.create_connection((HOST, port), timeout=1):
            return
        time.sleep(0.1)
    raise InputError(f"MLflow's server did not start. {_last_words(store)}")


def _last_words(store: Store) -> str:
    lines = (store.mlflow_folder / SERVER_LOG).read_text(errors="replace").splitlines()
    return "It said last:\n" + "\n".join(lines[-10:])


def _require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise InputError(f"Port {port} is in use or not allowed. Choose another with --port.") from error

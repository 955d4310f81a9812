"""Serve the MLflow UI on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from ...datasets.core.errors import InputError
from ..pool.lifetime import stop_children
from ..reference.study import Study, is_study
from ..reference.tracking import StudyTracker
from ..report.mlflow_summary import VIEW, SummaryTracker
from ..storage.files import writable
from ..storage.store import Store
from ..storage.tracking import Tracker, is_server, tracking_uri, without_password
from .options import RESULTS

HOST = "127.0.0.1"
# The order in which the published summaries load. `worlds` is last, because it takes as long as all the rest.
_ORDER = {"mimic_long_horizon": -2, "tumor_confounding": -1, "worlds": 1}
_Say = Callable[[str], None]


def ui(results: Path, port: int, reference: bool, say: _Say) -> None:
    """Show a store or a study. The reference results are added if asked for, or before the first run."""
    if is_study(results):
        serve(Store(RESULTS), port, say, Study(results))
        return
    store = Store(results)
    with_reference = reference or (results == RESULTS and _is_new(store))
    serve(store, port, say, Study() if with_reference else None)


def _is_new(store: Store) -> bool:
    """Whether the store has nothing to show, and uses its own database for MLflow."""
    return not (store.suites() or store.tuned_data() or os.environ.get("MLFLOW_TRACKING_URI"))


def serve(store: Store, port: int, say: _Say, study: Study | None = None) -> None:
    """Serve the summaries of the store and the study, and bring their single runs up to date meanwhile."""
    has_other_runs = study is not None or bool(store.tuned_data())
    suites = store.suites() if has_other_runs else store.require_suites()
    with TemporaryDirectory(prefix="deepblip-ui-") as folder:
        try:
            writable(store.root / "mlflow.db")
            store.make(store.root)
        except (InputError, OSError):
            store.mlflow_folder = Path(folder)
            say(f"{store.root} cannot be written, so what you change in the UI is not kept.")
        _serve(store, suites, port, say, study)


def _serve(store: Store, suites: list[str], port: int, say: _Say, study: Study | None) -> None:
    uri = tracking_uri(store)
    if not is_server(uri):
        _require_free(port)
    summaries = [SummaryTracker(store, suite, study or Study()) for suite in suites]
    if study:
        published = sorted(study.suites(), key=lambda suite: _ORDER.get(suite, 0))
        summaries += [SummaryTracker(store, suite, study, published=True) for suite in published]
    if is_server(uri):
        for summary in summaries:
            summary.sync()
        _load_the_rest(store, suites, study, summaries, say)
        say(f"MLFLOW_TRACKING_URI names a server, which now has every run. Open {without_password(uri)}")
        return
    say("Starting the MLflow UI...")
    if not summaries:
        # Loading creates the database. If the server created it, Ctrl-C could leave it half made.
        _load_the_rest(store, suites, study, summaries, say)
    with _server(store, port) as server:
        _announce(summaries, server, port, say)
        say(f"The MLflow UI is at http://{HOST}:{port}. Ctrl-C stops it.")
        if summaries:
            _load_the_rest(store, suites, study, summaries, say)
        if server.wait():
            raise InputError("MLflow's server stopped. Its own message is above.")


def _announce(
    summaries: list[SummaryTracker], server: "subprocess.Popen[bytes]", port: int, say: _Say
) -> None:
    """The summaries load while the server starts, and each link is printed as soon as it works."""
    loader = ThreadPoolExecutor(1)
    try:
        loads = [loader.submit(summary.sync) for summary in summaries]
        _wait_for_server(server, port)
        if summaries:
            say("Each method's mean over seeds, in one chart:")
        for summary, load in zip(summaries, loads, strict=True):
            load.result()
            view = f"compareRunsMode=CHART&viewStateShareKey={VIEW}"
            # Without the workflow the page opens in the "GenAI" view, which shows no runs.
            page = f"experiments/{summary.experiment}/runs?workflowType=machine_learning&{view}"
            say(f"  {summary.suite}: http://{HOST}:{port}/#/{page}")
    finally:
        loader.shutdown(wait=False, cancel_futures=True)


def _load_the_rest(
    store: Store, suites: list[str], study: Study | None, summaries: list[SummaryTracker], say: _Say
) -> None:
    """Log what the summaries do not need: the report's figures, and the single runs and trials."""
    trackers = [Tracker(store, suite) for suite in suites]
    if tuned := store.tuned_data():
        from ..tuning.search import TrialTracker

        trackers += [TrialTracker(store, name) for name in tuned]
    if study:
        trackers += [StudyTracker(store, study, suite) for suite in study.suites()]
    say("Attaching the report's figures...")
    for summary in summaries:
        summary.attach_figures()
    for number, tracker in enumerate(trackers, start=1):
        say(f"[{number}/{len(trackers)}] Loading the single runs of {tracker.suite}...")
        tracker.sync()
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
    options += ["--artifacts-destination", (store.mlflow_folder / "mlartifacts").as_uri()]
    command = [sys.executable, "-m", f"{__name__}_server", str(os.getpid()), *options]
    earlier_handler = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with subprocess.Popen(command, env=environment) as server:
        try:
            yield server
        finally:
            signal.signal(signal.SIGTERM, earlier_handler)
            stop_children(server.pid)
            server.kill()


def _wait_for_server(server: "subprocess.Popen[bytes]", port: int) -> None:
    while server.poll() is None:
        with suppress(OSError), socket.create_connection((HOST, port), timeout=1):
            return
        time.sleep(0.1)
    raise InputError("MLflow's server did not start. Its own message is above.")


def _require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise InputError(f"Port {port} is in use or not allowed. Choose another with --port.") from error

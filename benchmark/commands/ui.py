"""Serve the MLflow UI on loopback."""

import os
import socket
import sys
from collections.abc import Callable

from ...datasets.core.errors import InputError
from ..reference.study import Study
from ..reference.tracking import StudyTracker
from ..storage.store import Store
from ..storage.tracking import Tracker, is_server, shown, tracking_uri
from ..tuning.search import TrialTracker

HOST = "127.0.0.1"


def is_new(store: Store) -> bool:
    """Whether it has nothing to show, and MLflow's database is its own."""
    return not (store.suites() or store.tuned_data() or os.environ.get("MLFLOW_TRACKING_URI"))


def serve(store: Store, port: int, say: Callable[[str], None], study: Study | None = None) -> None:
    """Bring MLflow up to date with the store and the study, then become the server."""
    tuned, uri = store.tuned_data(), tracking_uri(store)
    suites = store.suites() if tuned or study else store.require_suites()
    if not is_server(uri):
        _require_free(port)
    trackers = [Tracker(store, suite) for suite in suites] + [TrialTracker(store, name) for name in tuned]
    if study:
        say(f"Loading {study.name} into MLflow. The first time takes a few minutes.")
        store.make(store.root)
        trackers += [StudyTracker(store, study, suite) for suite in study.suites()]
    for tracker in trackers:
        tracker.sync()
    if is_server(uri):
        say(f"MLFLOW_TRACKING_URI names a server, which now has every run. Open {shown(uri)}")
        return
    say(f"Starting the MLflow UI at http://{HOST}:{port} (Ctrl-C stops it). Each suite's runs:")
    for tracker in trackers:
        # The home page opens in the "GenAI" view, which shows no runs.
        page = f"experiments/{tracker.experiment}/runs?workflowType=machine_learning"
        say(f"  {tracker.suite}: http://{HOST}:{port}/#/{page}")
    environment = os.environ | {
        "MLFLOW_BACKEND_STORE_URI": uri,  # not an argument, where any user could read a password
        "MLFLOW_MODEL_CATALOG_URI": "",  # or the server may fetch a price list of language models
        # Keeps the working directory out of imports: a checkout has a folder named `datasets`.
        "PYTHONSAFEPATH": "1",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # several processes that only serve other features
    }
    options = ["--host", HOST, "--port", str(port), "--workers", "1", "--uvicorn-opts", "--no-access-log"]
    options += ["--artifacts-destination", (store.root / "mlartifacts").as_uri()]
    os.execve(sys.executable, [sys.executable, "-m", "mlflow", "server", *options], environment)


def _require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise InputError(f"Port {port} is in use or not allowed. Choose another with --port.") from error

"""Serve the MLflow UI on loopback."""

import os
import socket
import sys
from collections.abc import Callable

from ..datasets.errors import InputError
from .store import Store
from .tracking import Tracker, is_server, shown, tracking_uri

HOST = "127.0.0.1"


def serve(store: Store, port: int, say: Callable[[str], None]) -> None:
    """Bring MLflow up to date with the store, then become the server."""
    suites, uri = store.require_suites(), tracking_uri(store)
    if not is_server(uri):
        _require_free(port)
    for suite in suites:
        Tracker(store, suite).sync()
    if is_server(uri):
        say(f"MLFLOW_TRACKING_URI names a server, which now has every run. Open {shown(uri)}")
        return
    say(f"Starting the MLflow UI at http://{HOST}:{port} (Ctrl-C stops it).")
    environment = os.environ | {
        "MLFLOW_BACKEND_STORE_URI": uri,  # not an argument, where any user could read a password
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # several processes that only serve other features
    }
    artifacts = (store.root / "mlartifacts").as_uri()
    arguments = [
        "server",
        "--host",
        HOST,
        "--port",
        str(port),
        "--workers",
        "1",
        "--artifacts-destination",
        artifacts,
    ]
    # A safe path keeps the working directory out of imports: a checkout has a folder named `datasets`.
    os.execve(
        sys.executable, [sys.executable, "-m", "mlflow", *arguments], environment | {"PYTHONSAFEPATH": "1"}
    )


def _require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise InputError(f"Port {port} is in use or not allowed. Choose another with --port.") from error

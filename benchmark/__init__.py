"""The command line, the grid, the runner, the result store, MLflow and the report."""

import os

# MLflow reads these on import, and the server that `benchmark ui` starts inherits them.
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "1")  # by default, minutes for a server that is down

"""MLflow's web application, with defaults that suit the summaries. `pyproject.toml` registers it with MLflow.

MLflow draws only an experiment's first ten runs. It also opens in a view for language models, which has no
runs, under the panel of its assistant. These are settings in the browser's storage, which no link or tag can
change for longer than one visit. So the start page sets them.
"""

import json
import os
from pathlib import Path
from string import Template

from fastapi import FastAPI
from flask import request
from mlflow import MlflowClient
from mlflow.server import app as pages
from mlflow.server.fastapi_app import app

DEFAULTS = Template("""<script>
localStorage["mlflow.workflowType_v1"] ??= JSON.stringify("machine_learning");
localStorage["mlflow.assistant.fab.autoOpenedOnFirstLoad_v1"] ??= "true";
for (const id of $summaries) {
  const key = "MLflowLocalStorage-1.1-ExperimentPage-" + JSON.stringify([id]) + "-ReactComponentState";
  const state = JSON.parse(localStorage.getItem(key)) ?? {};
  if ((state.runsHiddenMode ?? "FIRST_10_RUNS") === "FIRST_10_RUNS") {
    localStorage.setItem(key, JSON.stringify({...state, runsHiddenMode: "SHOW_ALL"}));
  }
}
</script>""")


def create_app() -> FastAPI:
    pages.before_request(_start_page)
    return app


def _start_page() -> str | None:
    if request.path != "/":
        return None
    client = MlflowClient(os.environ["MLFLOW_BACKEND_STORE_URI"])
    summaries = client.search_experiments(filter_string="name LIKE '%/summary'")
    script = DEFAULTS.substitute(summaries=json.dumps([summary.experiment_id for summary in summaries]))
    page = Path(str(pages.static_folder), "index.html").read_text("utf-8")
    return page.replace("</head>", f"{script}</head>")

"""A study's runs in MLflow, as the experiments `reference/<suite>` or `bundles/<name>/<suite>`."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..storage.store import Record, Store
from ..storage.tracking import Tracker
from .study import DIAGNOSTIC, Study


class StudyTracker(Tracker):
    """It logs no artifacts, because a study has no loss curves and the parameters hold all its settings."""

    artifacts = False

    def __init__(self, store: Store, study: Study, suite: str) -> None:
        self.study = study
        self.published_suite = suite
        owner = f"bundles/{study.root.name}" if study.is_bundle else "reference"
        super().__init__(store, f"{owner}/{suite}")

    def records(self) -> Iterator[Record]:
        for row in self.study.table(self.published_suite).to_dict("records"):
            row = {key: value for key, value in row.items() if value != "" and not pd.isna(value)}
            row |= {key: float(row[key]) for key in self.metrics if key in row}
            environment: dict[str, Any] = self.study.facts["environments"].get(row["environment"], {})
            yield {
                "row": row,
                "config": {"method": self.study.settings.get(row["settings_id"], {})},
                "diagnostics": {
                    key.removeprefix(DIAGNOSTIC): float(row[key]) for key in row if key.startswith(DIAGNOSTIC)
                },
                "stages": {},
                "provenance": {"commit": row.get("commit", ""), "device": "", "threads": "", **environment},
            }

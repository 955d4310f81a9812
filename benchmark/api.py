"""`run`, `tune` and `report`, for Python and for the commands. A mistake is refused before PyTorch loads."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..datasets.core.errors import InputError
from .commands.options import RESULTS, console
from .suites.catalog import Catalog
from .suites.limits import MAX_CELLS, MAX_TRIALS, check_sizes, require_at_most

if TYPE_CHECKING:
    import pandas as pd

    from ..methods import Method
    from .pool.placement import Placement

Folder = str | os.PathLike[str]
Overrides = Sequence[str] | Mapping[str, Any]


def run(
    suite: str,
    overrides: Overrides = (),
    results: Folder = RESULTS,
    *,
    methods: "Sequence[str | type[Method]]" = (),
    jobs: int | None = None,
    device: str = "auto",
    config_dir: Folder | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    dry_run: bool = False,
) -> "pd.DataFrame":
    """Run a suite as `benchmark run` does, and return a row for each of its runs.

    Finished runs are not computed again. One that fails has the `status` "failed", and its cause in `error`.

    Arguments:
        suite: a name from `benchmark list`.
        overrides: texts such as "seeds=100,101", or a dictionary such as {"seeds": [100, 101]}.
        results: the folder of the result store.
        methods: names and classes, in place of the suite's methods. The class `MyMethod` gets the name
            `my_method`. If one is defined in a notebook or a script, all runs take place in this process.
        jobs, device, config_dir, scheduler, timeout, dry_run: as the command's options.
    """
    catalog, texts, is_local = _checked(suite, overrides, methods, config_dir)
    from .commands import run

    placement = _placement(catalog, device, jobs, scheduler, timeout, is_local=is_local)
    return run.run(
        catalog, suite, texts, Path(results), placement, jobs_were_given=bool(jobs), dry_run=dry_run
    )


def tune(
    suite: str,
    overrides: Overrides = (),
    results: Folder = RESULTS,
    *,
    trials: int = 20,
    space: str = "small",
    methods: "Sequence[str | type[Method]]" = (),
    jobs: int | None = None,
    device: str = "auto",
    config_dir: Folder | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    dry_run: bool = False,
) -> None:
    """Search each estimator's settings as `benchmark tune` does. `run` then uses them on this data.

    `trials` counts those of each estimator and backbone, and `space` names the search space. The other
    arguments are those of `run`.
    """
    _require_count(trials, "trials")
    require_at_most(trials, MAX_TRIALS, "The trials")
    Catalog(_path(config_dir)).require("search", space)
    catalog, texts, is_local = _checked(suite, overrides, methods, config_dir)
    from .commands import tune

    placement = _placement(catalog, device, jobs, scheduler, timeout, is_local=is_local)
    tune.tune(catalog, suite, texts, Path(results), placement, space=space, trials=trials, dry_run=dry_run)


def report(
    results: Folder | Sequence[Folder] = RESULTS,
    out: Folder | None = None,
    *,
    reference: bool = True,
    show: str | None = None,
    focus: str | None = None,
    metrics: Sequence[str] = (),
    by: str | None = None,
    overrides: Overrides = (),
    config_dir: Folder | None = None,
) -> Path:
    """Write the tables and figures as `benchmark report` does, and return the report's folder.

    `results` is a result store, a bundle that `benchmark publish` wrote, or a list of them. With `reference`,
    the published study stands beside them. The other arguments are the command's options.
    """
    console.print("Reading the results...")
    from .commands import report

    folders = [results] if isinstance(results, str | os.PathLike) else results
    names = [metrics] if isinstance(metrics, str) else list(metrics)
    asked = report.questions(focus, names, by, _texts(overrides), _path(config_dir))
    return report.report(list(map(Path, folders)), _path(out), reference, show, console.print, asked)


def _checked(
    suite: str, overrides: Overrides, methods: Sequence[Any], config_dir: Folder | None
) -> tuple[Catalog, list[str], bool]:
    """The catalog with the `methods`, the overrides as texts, and whether only this process has a method."""
    catalog = Catalog(_path(config_dir))
    catalog.require("suite", suite)
    console.print(f"Loading PyTorch, then checking the settings and the data of {suite}...")
    from .suites.overrides import parse_overrides

    texts = _texts(overrides)
    check_sizes(parse_overrides(texts))
    from .suites import notebook

    methods = [methods] if isinstance(methods, str | type) else list(methods)
    names = []
    for method in methods:
        if isinstance(method, type):
            method = catalog.define_method(method.__name__, notebook.target_of(method))
        elif not isinstance(method, str):
            raise InputError(f"Give methods a name or a class, and not an object of {type(method).__name__}.")
        catalog.require("method", method)
        names.append(method)
    if names:
        texts.append(f"methods={json.dumps(names)}")
    return catalog, texts, any(isinstance(method, type) and notebook.is_local(method) for method in methods)


def _texts(overrides: Overrides) -> list[str]:
    if isinstance(overrides, Mapping):
        return [f"{key}={_value_text(key, value)}" for key, value in overrides.items()]
    return [overrides] if isinstance(overrides, str) else list(overrides)


def _value_text(key: str, value: Any) -> str:
    def plain(other: Any) -> Any:
        if isinstance(other, range) or hasattr(other, "tolist"):
            require_at_most(len(other) if isinstance(other, range) else other.size, MAX_CELLS, key)
            return list(other) if isinstance(other, range) else other.tolist()
        raise InputError(
            f"{key} cannot be a {type(other).__name__}. Give a number, a text or a list of them."
        )

    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    return json.dumps(value, default=plain, ensure_ascii=False)


def _path(folder: Folder | None) -> Path | None:
    return None if folder is None else Path(folder)


def _require_count(value: int, name: str) -> None:
    if not isinstance(value, int) or value < 1:
        raise InputError(f"{name} cannot be {value!r}. Give a whole number, 1 or more.")


def _placement(
    catalog: Catalog,
    device: str,
    jobs: int | None,
    scheduler: str | None,
    timeout: float | None,
    *,
    is_local: bool,
) -> "Placement":
    from .pool.placement import Placement

    if jobs is not None:
        _require_count(jobs, "jobs")
    if is_local and (scheduler or timeout or (jobs or 1) > 1):
        raise InputError(
            "A class from a notebook or a script runs only in this process. Leave out jobs, scheduler and "
            "timeout, or import the class from a module."
        )
    placement = Placement(
        device=device,
        jobs=1 if is_local else jobs,
        scheduler=scheduler,
        config_dir=catalog.folder,
        timeout=timeout,
    )
    if placement.warning:
        console.print(placement.warning)
    return placement

"""The subcommands for the user's own data. Each imports what it needs, so that --help is quick."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...datasets.core.errors import InputError
from ..own_data.defaults import DEFAULT_BACKBONE, DEFAULT_METHOD, GENERAL_METHOD
from .datasets import download, export
from .options import Device, console

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..own_data.model import Model


def _option(metavar: str, help: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=help, **more)


PLAN = "on, off, as in 'drug=1,1,0; fluids=high', or a rule such as 'drug = cd4 < 350'."
TableFile = Annotated[
    Path,
    typer.Argument(
        metavar="TABLE", help="Text, Parquet, xlsx, Stata, SAS or SPSS, with a row for each patient and step."
    ),
]
Seed = Annotated[int, typer.Option(min=0, metavar="N")]
Encoding = Annotated[str | None, _option("NAME", "The file's encoding, such as cp1250.")]
Decimal = Annotated[str | None, _option(".|,", "The decimal mark, if the file leaves it in doubt.")]
Dates = Annotated[str | None, _option("day-first|month-first|year-first", "The same for the order of dates.")]
Sheet = Annotated[str | None, _option("NAME", "The workbook's sheet.")]
Step = Annotated[
    str | None, _option("SIZE", "One step, such as 2, 15min, '1 month' or visit. By default the usual gap.")
]
RoundTimes = Annotated[
    bool, typer.Option("--round-times", help="Round the time between rows to whole steps.")
]
_METHODS = (
    f"See 'benchmark list'. By default {DEFAULT_METHOD}, or "
    f"{GENERAL_METHOD} where the table's size or design needs it."
)


def fit(
    table: TableFile,
    id: Annotated[str, _option("COLUMN", "The patient. Several columns, as in site,id, make one id.")],
    time: Annotated[str, _option("COLUMN", "Numbers, dates, timestamps or durations, in regular steps.")],
    outcome: Annotated[str, _option("COLUMN", "Measured after the row's treatments.")],
    treatments: Annotated[str, _option("C,C", "Binary, continuous or categorical.")],
    horizon: Annotated[int, _option("N", "Treatments at t to t+N act on the outcome at t+N.", min=0)],
    out: Annotated[Path, _option("MODEL", "The model file to write.")],
    overrides: Annotated[
        list[str] | None, typer.Argument(metavar="[KEY=VALUE]...", help="Such as training.epochs=10.")
    ] = None,
    method: Annotated[str | None, _option("NAME", _METHODS)] = None,
    backbone: Annotated[str, _option("lstm|transformer", "The history's encoder.")] = DEFAULT_BACKBONE,
    covariates: Annotated[
        list[str] | None,
        _option("C,C", "Known before the row's treatments. By default those that pass a screen."),
    ] = None,
    static: Annotated[
        list[str] | None, _option("C,C", "The same, for columns constant within patients.")
    ] = None,
    categorical: Annotated[
        list[str] | None, _option("C,C", "Columns whose numbers are codes of categories.")
    ] = None,
    ignore: Annotated[
        list[str] | None, _option("C,C", "Columns to leave out, such as any that tell the future.")
    ] = None,
    plan: Annotated[list[str] | None, _option("PLAN", f"A plan to estimate; may be repeated. {PLAN}")] = None,
    baseline: Annotated[str, _option("PLAN", "What those plans are compared with.")] = "off",
    figure: Annotated[
        Path | None, _option("FILE", "The mean blips' figure. By default MODEL.blips.png.")
    ] = None,
    max_steps: Annotated[int | None, _option("N", "Use only the first N steps of each stay.", min=1)] = None,
    step: Step = None,
    decimal: Decimal = None,
    dates: Dates = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    seed: Seed = 0,
    device: Device = "auto",
    outcome_kind: Annotated[
        str | None,
        _option("each|final|event", "After each step, once at the end, or an event. By default detected."),
    ] = None,
    round_times: RoundTimes = False,
    stop: Annotated[
        str | None, _option("COLUMN", "Where each row's interval ends. --time is its start.")
    ] = None,
    event: Annotated[str | None, _option("VALUE", "The outcome's value that is the event.")] = None,
    competing: Annotated[str | None, _option("VALUE|COLUMN", "An event that rules the other out.")] = None,
    competing_effect: Annotated[
        str | None, _option("total|direct", "On the risk as it occurs (the default), or without that event.")
    ] = None,
    weights: Annotated[str | None, _option("COLUMN", "Sampling weights, for the population's means.")] = None,
    cluster: Annotated[str | None, _option("COLUMN", "Groups whose patients are not independent.")] = None,
    no_time_adjustment: Annotated[
        bool, typer.Option("--no-time-adjustment", help="Do not adjust for the time column.")
    ] = False,
    by: Annotated[
        list[str] | None, _option("C,C", "The columns whose subgroups the page shows. By default a few.")
    ] = None,
) -> None:
    """Fit a method to your own long table. Save the model, and a page that explains the result."""
    console.print(f"Reading {table}...")
    from ...datasets.tables.table import ReadOptions
    from ..own_data.fit import fitting
    from ..own_data.fit.figure import figure_paths
    from ..own_data.model_file import model_path
    from ..own_data.page.writing import FOR_RESEARCH, page_path
    from ..own_data.screen.questions import OpenQuestions

    out = model_path(out, table)
    page = page_path(out.with_name(f"{out.name}.html"), table)
    paths = figure_paths(figure, out, table)
    command = ["benchmark", *sys.argv[1:]]
    try:
        model = fitting.fit(
            table,
            id=id,
            time=time,
            outcome=outcome,
            treatments=treatments,
            horizon=horizon,
            method=method,
            outcome_kind=outcome_kind,
            covariates=_joined(covariates),
            static=_joined(static),
            categorical=_joined(categorical) or (),
            ignore=_joined(ignore) or (),
            plans=plan or (),
            baseline=baseline,
            max_steps=max_steps,
            backbone=backbone,
            seed=seed,
            device=device,
            overrides=overrides or (),
            options=ReadOptions(
                encoding=encoding,
                decimal=decimal,
                dates=dates,
                sheet=sheet,
                step=step,
                round_times=round_times,
            ),
            say=console.print,
            stop=stop,
            event=event,
            competing=competing,
            competing_effect=competing_effect,
            weights=weights,
            cluster=cluster,
            no_time_adjustment=no_time_adjustment,
            by=_joined(by) or (),
        )
    except OpenQuestions as questions:
        raise InputError(questions.text(command)) from None
    model.save(out)
    model.write_page(page, shlex.join(command))
    console.print(f"{FOR_RESEARCH}\n\nPage: {page}\nModel: {out}")
    if figure and model.mean_blips.empty:
        console.print("No blips are drawn, because the treatments' steps cannot be told apart.")
    _save_figures(model, paths)
    words = [str(out), str(table), "--out", "effects.csv"]
    reading = {"--encoding": encoding, "--decimal": decimal, "--dates": dates, "--sheet": sheet}
    for flag, value in reading.items():
        if value:
            words += [flag, value]
    if model.method.supports.new_plans:
        outcome = model.layout.outcome.name
        console.print(
            f"For best plans, say which {outcome} is good: add --better lower or --better higher below."
        )
    console.print(f"Next: benchmark predict {shlex.join(words)}")


def _joined(texts: list[str] | None) -> str | None:
    """An option that names columns may be repeated, and then names them all."""
    return ",".join(texts) if texts else None


def _save_figures(model: "Model", paths: dict[str, Path]) -> None:
    from ..own_data.fit.figure import blip_figure, plans_figure, risk_figure, save_figure
    from ..report.render.fonts import missing_note

    def save(figure: "Figure", path: Path) -> None:
        missing = save_figure(figure, path)
        console.print(f"Figure: {path}")
        if missing:
            console.print(f"Note: {missing_note(missing, path.name)}")

    outcome = model.layout.outcome.name
    if not model.mean_blips.empty:
        save(blip_figure(model.mean_blips, outcome, model.method.horizon), paths["blips"])
    if not model.risk_curves.empty:
        save(risk_figure(model.risk_curves, outcome), paths["risks"])
    if len(model.mean_effect) > 1:
        save(plans_figure(model.mean_effect, outcome), paths["plans"])


def predict(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="From 'benchmark fit'.")],
    table: TableFile,
    out: Annotated[Path, _option("FILE", "A .csv, .tsv, .parquet or .xlsx file.")],
    plan: Annotated[str | None, _option("PLAN", f"{PLAN} By default the fit's first plan, or on.")] = None,
    baseline: Annotated[str | None, _option("PLAN", "By default the fit's, or off.")] = None,
    better: Annotated[
        str | None, _option("lower|higher", "The outcome's good direction. With it, best plans are written.")
    ] = None,
    cost: Annotated[
        list[str] | None, _option("C=X", "Of one unit at one step, in the outcome's units; may be repeated.")
    ] = None,
    max_treatments: Annotated[int | None, _option("N", "The most in a whole best plan.", min=0)] = None,
    max_per_step: Annotated[int | None, _option("N", "The most at one of its steps.", min=0)] = None,
    bounds: Annotated[
        list[str] | None, _option("C=LOW:HIGH", "For a dose; may be repeated. By default as in training.")
    ] = None,
    step: Step = None,
    decimal: Decimal = None,
    dates: Dates = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    device: Device = "auto",
    never_stop: Annotated[
        str | None, _option("C,C", "In the best plan these stay on once they are on.")
    ] = None,
    never_start: Annotated[str | None, _option("C,C", "These stay off once they have been off.")] = None,
    round_times: RoundTimes = False,
    extrapolate: Annotated[
        bool, typer.Option("--extrapolate", help="Also estimate what lies far outside the training data.")
    ] = False,
) -> None:
    """Write each row's effect and blips, and with --better its best plan."""
    console.print(f"Loading {model}, then reading {table}...")
    from ...datasets.tables.table import ReadOptions
    from ..own_data.model import load
    from ..own_data.output import require_earlier_predictions, table_path, with_sensible_digits, write_table
    from ..own_data.plan_text import assignments, number
    from ..own_data.predict.planning import Planning

    out = table_path(out, model, table)
    costs = assignments(cost or [], "--cost", "drug=0.5")
    doses = assignments(bounds or [], "--bounds", "dose=0:10")
    asked: dict[str, Any] = {
        "better": better,
        "costs": {name: number(text, f"The cost of {name}") for name, text in costs.items()} or None,
        "max_treatments": max_treatments,
        "max_per_step": max_per_step,
        "bounds": {name: text.split(":") for name, text in doses.items()} or None,
        "never_stop": never_stop,
        "never_start": never_start,
    }
    asked = {key: value for key, value in asked.items() if value is not None}
    planning = Planning(**asked) if asked else None
    fitted = load(model, device)
    require_earlier_predictions(out, len(fitted.layout.ids) + 1, has_blips=fitted.method.supports.new_plans)
    result = fitted.predict(
        table,
        plan,
        baseline,
        planning=planning,
        extrapolate=extrapolate,
        options=ReadOptions(
            encoding=encoding, decimal=decimal, dates=dates, sheet=sheet, step=step, round_times=round_times
        ),
        say=console.print,
    )
    write_table(with_sensible_digits(result), out)
    console.print(f"Rows: {out}")


def register(app: typer.Typer) -> None:
    """Add these subcommands to the `benchmark` command."""
    for command in (fit, predict, export, download):
        app.command()(command)

"""The page of a fit: one HTML file that needs no network. It is made from the model alone."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

from ....datasets.core.errors import InputError
from ...report.render.html import bullets, document, element
from ...storage.files import replacing, writable
from ..checks.findings import verdict_text
from ..diagnostics import MeanEffect
from ..facts import Facts
from . import details, results
from .answer import answer, plan_name

MARK = "<!-- Written by deepblip.fit. -->"
FOR_RESEARCH = (
    "The estimates assume that the table holds every confounder. They are for research, not for care."
)


def page_path(target: Path, *inputs: Path) -> Path:
    """The path to write a page to. It may replace an earlier page, and no other file."""
    path = writable(target, *inputs)
    if path.exists() and path.stat().st_size and MARK.encode() not in path.read_bytes():
        raise InputError(f"{path} exists, and 'fit' did not write it. Choose another name, or remove it.")
    return path


def write_page(target: Path, facts: Facts, method: str, command: str) -> None:
    treatments = " and ".join(column.name for column in facts.layout.treatments)
    title = f"The effect of {treatments} on {facts.layout.outcome.name}"
    text = document(title, _blocks(facts, method, command), mark=MARK, is_narrow=True)
    with replacing(page_path(target)) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")


def summary(facts: Facts) -> str:
    """What a notebook shows of a model."""
    blocks = [element("p", answer(facts, row)) for row in facts.diagnostics.mean_effects]
    blocks += [element("p", verdict_text(row)) for row in facts.findings.calibration]
    return "\n".join([*blocks, bullets(facts.warnings)])


def _blocks(facts: Facts, method: str, command: str) -> Iterator[str]:
    diagnostics = facts.diagnostics
    for row in diagnostics.mean_effects:
        yield element("p", answer(facts, row), "answer")
    yield element("p", " ".join([*diagnostics.scope, _window_text(facts), FOR_RESEARCH]), "note")
    if facts.warnings:
        yield element("p", "Read it with these warnings:")
        yield bullets(facts.warnings)
    if facts.findings.calibration:  # An earlier release's model has no checks.
        yield from _by_plan("Who benefits?", facts, results.who_benefits)
        single_patients = partial(results.single_patients, method=method)
        yield from _by_plan("Can the effects for single patients be trusted?", facts, single_patients)
        yield from _by_plan("How fragile is the answer?", facts, results.fragility)
    yield element("h2", "The outcome under each plan")
    yield from details.plan_means(facts)
    yield element("h2", "Were similar patients treated differently?")
    yield details.overlap(facts)
    yield element("h2", "What each column was taken for")
    yield details.columns(facts)
    yield element("h2", "What the answer assumes")
    yield from details.assumptions(facts)
    yield element("h2", "How it was made")
    yield element("pre", command)


def _window_text(facts: Facts) -> str:
    layout = facts.layout
    step = f"A step is one row of a patient, or {layout.step or 1} in the column {layout.time}."
    if not facts.horizon:
        return step
    return (
        f"{step} A window is {facts.horizon + 1} steps in a row, from a step t to t+{facts.horizon}. A "
        "patient followed a plan by keeping to it for a whole window. So one patient can count for both "
        "plans."
    )


def _by_plan(
    heading: str, facts: Facts, section: Callable[[Facts, MeanEffect], Iterable[str]]
) -> Iterator[str]:
    yield element("h2", heading)
    effects = facts.diagnostics.mean_effects
    for row in effects:
        if len(effects) > 1:
            yield element("h3", f"For {plan_name(facts, row.plan)}")
        yield from section(facts, row)

"""The screen itself: what becomes of each column, and all questions about them in one message."""

from dataclasses import replace

import numpy as np

from ....datasets.core.errors import InputError
from ....datasets.tables.columns import OTHER, Column, type_column
from ....datasets.tables.table import Table, quoted
from ....datasets.tables.values import as_text, matches
from ..table.intervals import find_stop_column
from ..table.layout import Named
from ..table.privacy import MIN_SHARED, rounded
from ..table.sampling import MIN_CLUSTERS
from ..table.trajectories import Trajectories
from . import groups
from .cohort import Cohort
from .derived import FromOutcome
from .group_means import group_means, still_confounded
from .groups import Input
from .marks import Marks
from .questions import Answer, Flags, OpenQuestions, Question, ask_to_ignore
from .running import RunningValues
from .stays import WholeStays

_DATE = r"^\d{1,4}[-./ ]?(\d\d?[-./ ]|\pL{3,9}[-./ ]?)\d{1,4}\b|^\pL{3,9}\.? \d\d?,? \d{4}"


def screened(table: Table, named: Named, data: Trajectories) -> Trajectories:
    """The table with only the inputs that may be used. It raises `OpenQuestions` if any is in doubt."""
    return _Screen(table, named, data).run()


class _Screen:
    def __init__(self, table: Table, named: Named, data: Trajectories) -> None:
        self.table = table
        self.named = named
        self.data = _with_common_treatments(table, data)
        self.layout = self.data.layout
        self.cohort = Cohort(self.data)
        self.marks = Marks(self.cohort)
        self.cluster = table.find(named.cluster, "the cluster") if named.cluster else ""
        self.static_names = {column.name for column in self.layout.static}
        self.vouched_for = {
            table.find(name, "an input") for name in (*(named.covariates or ()), *(named.static or ()))
        }

    def run(self) -> Trajectories:
        columns = [
            column for column in (*self.layout.static, *self.layout.covariates) if self._can_be_used(column)
        ]
        questions = self._questions(columns)
        asked = {name for question in questions for name in question.columns}
        static: list[Input] = []
        covariates: list[Input] = []
        for column in columns:
            if column.name not in asked:
                inputs = static if column.name in self.static_names else covariates
                inputs += self._inputs(column, questions)
        static += self._groups_in_id(questions)
        if questions:
            raise OpenQuestions(questions, self.named.ignore, self._keeping(columns, questions))
        return self._with_inputs(static, covariates)

    def _can_be_used(self, column: Column) -> bool:
        """False for a column that would put single patients into the model."""
        found = self._input(column)
        is_vouched_for = column.name in self.vouched_for
        known = np.bincount(self.cohort.patients, ~np.isnan(found.values))
        if np.count_nonzero(known) < MIN_SHARED:
            reason = f"fewer than {MIN_SHARED} patients have it"
        elif is_vouched_for and not column.levels:
            return True
        elif groups.names_patients(found, self.cohort, is_static=column.name in self.static_names):
            reason = "most patients have a value of their own, such as a name or a record number"
        elif not is_vouched_for and column.levels and self._holds_dates(found):
            reason = "it holds dates"
        else:
            return True
        if is_vouched_for:
            raise InputError(
                f"Column {quoted(column.name)} cannot be used: {reason}. Recode it, or leave it out."
            )
        self._note_left_out(column.name, reason)
        return False

    def _holds_dates(self, found: Input) -> bool:
        """A few dates that many patients share are a category like any other."""
        if not groups.needs_means(found, self.cohort):
            return False
        return bool(matches(as_text(self.table, found.column.name).drop_null()[:100], _DATE).mean() > 0.5)

    def _questions(self, columns: list[Column]) -> list[Question]:
        questions = self._about_stops()
        settled = (
            self.vouched_for | {self.cluster} | {name for question in questions for name in question.columns}
        )
        stays = WholeStays(self.cohort)
        running = RunningValues(self.cohort)
        candidates = [column for column in columns if column.name not in settled]
        is_final = self.layout.outcome_kind == "final"  # What is known at the end may be on all of the rows.
        derivable = [column for column in candidates if is_final or column.name not in self.static_names]
        for column in candidates:
            if column.name in self.static_names:
                evidence = stays.evidence(column) or running.evidence(column, is_static=True)
            elif not self.marks.is_clock(column) and stays.counts_down(column):
                evidence = "tells in a patient's first row how long the stay will last"
            else:
                evidence = self.marks.evidence(column) or running.evidence(column, is_static=False)
            if evidence:
                questions.append(self._about_ending(column, evidence))
        asked = {name for question in questions for name in question.columns}
        remaining = [column for column in columns if column.name not in asked]
        from_outcome = FromOutcome(self.cohort, remaining)
        return questions + from_outcome.questions(
            [column for column in derivable if column.name not in asked]
        )

    def _about_stops(self) -> list[Question]:
        """Leaving such a column out does not help, unless the user has also said what a step is."""
        if self.named.stop or not (name := find_stop_column(self.table, self.layout.ids, self.layout.time)):
            return []
        is_ignored = name in [self.table.find(given, "a column") for given in self.named.ignore]
        if name in self.vouched_for or (is_ignored and self.table.options.step is not None):
            return []
        answers = [
            Answer({"--stop": [name]}, f"each row holds until its {quoted(name)}"),
            Answer({"--ignore": [name], "--step": ["visit"]}, "each row is one step, however long it lasts"),
        ]
        return [
            Question([name], f"{quoted(name)} is the time at which the patient's next row starts.", answers)
        ]

    def _about_ending(self, column: Column, evidence: str) -> Question:
        """A flag that is 1 only where a stay ends without the event may be a competing event."""
        question = ask_to_ignore(column.name, evidence)
        cohort = self.cohort
        if not cohort.is_event or column.kind != "binary" or self.named.events.competing:
            return question
        is_set = cohort.values[column.name] == 1
        is_last = cohort.timeline.is_last
        flagged = np.bincount(cohort.patients, is_set) > 0
        is_at_end = column.name in self.static_names or is_last[is_set].all()
        if not is_at_end or (cohort.outcomes[is_last][flagged] == 1).any():
            return question
        name = quoted(column.name)
        answers = [
            Answer({"--competing": [column.name]}, f"{name} is a competing event, such as another death"),
            Answer({"--ignore": [column.name]}, f"{name} marks dropout"),
        ]
        return question._replace(answers=answers)

    def _input(self, column: Column) -> Input:
        return Input(column, self.cohort.values[column.name])

    def _inputs(self, column: Column, questions: list[Question]) -> list[Input]:
        """What a method reads of this column. A group that was assigned its treatment adds a question."""
        found = self._input(column)
        is_static = column.name in self.static_names
        if not is_static and self.marks.is_blank_at_the_end(column):
            self.table.note(
                f"{quoted(column.name)} is blank only on last rows, where the row before's is used."
            )
            found = found._replace(column=replace(column, marked=False))
        if column.levels:
            return self._of_groups(found, questions, is_static=is_static)
        codes = groups.as_codes(found, self.cohort) if is_static else None
        if codes is None:
            return [found]
        self.table.note(
            f"The numbers in {quoted(column.name)} behave like codes, so each also counts as a group."
        )
        return [found, *self._of_groups(codes, questions, is_static=True)]

    def _groups_in_id(self, questions: list[Question]) -> list[Input]:
        """An id of several columns may hold a site, which is adjusted for like any other."""
        inputs = []
        for name in self.layout.ids if self.layout.more_ids else ():
            typed = type_column(self.table, name, categorical=True, max_levels=np.inf)
            if typed is None:
                continue
            column, in_file_order = typed
            derived = replace(column, name=f"{name} (group)", source=name)
            found = Input(derived, in_file_order[self.cohort.timeline.order])
            if name == self.cluster or groups.groups_differ(self.cohort.first(found.values), self.cohort):
                inputs += self._of_groups(found, questions, is_static=True)
        return inputs

    def _of_groups(self, found: Input, questions: list[Question], *, is_static: bool) -> list[Input]:
        name = found.column.origin
        is_judged = is_static and (name not in self.vouched_for or name == self.cluster)
        if is_judged and (
            treatment := groups.assigned_treatment(found, self.cohort, is_cluster=name == self.cluster)
        ):
            reason = f"{quoted(treatment)} is the same throughout each of its groups"
            if name == self.cluster or (self.cluster and name in self.layout.ids):
                self._note_left_out(name, reason)
            else:
                questions.append(self._about_assignment(found, reason))
            return []
        if groups.needs_means(found, self.cohort):
            count = np.count_nonzero(groups.level_sizes(found, self.cohort))
            self.table.note(f"{quoted(name)} has {count:,} groups, which are adjusted for by their means.")
            if treatment := still_confounded(found, self.cohort):
                self._doubt_small_groups(name, treatment, questions)
            return group_means(found, self.cohort)
        common = _pooled(self.table, found, self.cohort)
        return [common] if len(common.column.levels) > 1 else []

    def _doubt_small_groups(self, name: str, treatment: str, questions: list[Question]) -> None:
        evidence = (
            f"{quoted(name)} drives both {quoted(treatment)} and the outcome, and its groups are too small "
            "to adjust for in full. Merge them into larger ones, such as regions, if you can."
        )
        if name in self.vouched_for or name in self.layout.ids:
            self.table.warnings.append(evidence)
        else:
            questions.append(Question([name], evidence, answers=[]))

    def _about_assignment(self, found: Input, reason: str) -> Question:
        name = found.column.origin
        if self.cluster or len(found.column.levels) < MIN_CLUSTERS:
            return ask_to_ignore(name, f"fixes the treatment: {reason}")
        evidence = f"{quoted(name)} fixes the treatment: {reason}, so their patients are not independent."
        return Question([name], evidence, [Answer({"--cluster": [name]}, f"{quoted(name)} names the sites")])

    def _keeping(self, columns: list[Column], questions: list[Question]) -> Flags:
        """The options that use the columns in question. Each lists all of its part, so that none is lost."""
        asked = {name for question in questions for name in question.columns}
        static = [column.name for column in columns if column.name in self.static_names]
        covariates = [column.name for column in columns if column.name not in self.static_names]
        by_flag = {"--covariates": covariates, "--static": static}
        if not asked <= {*static, *covariates}:
            return {}
        return {flag: names for flag, names in by_flag.items() if asked & set(names)}

    def _with_inputs(self, static: list[Input], covariates: list[Input]) -> Trajectories:
        layout = self.layout
        outcome = self._input(layout.outcome)
        treatments = [self._input(column) for column in layout.treatments]
        screened_layout = replace(
            layout,
            outcome=_with_round_fill(outcome),
            treatments=tuple(map(_with_round_fill, treatments)),
            covariates=tuple(map(_with_round_fill, covariates)),
            static=tuple(map(_with_round_fill, static)),
            coding=layout.coding
            and layout.coding.without_rare(self.table, layout.outcome.name, self.data.timeline),
        )
        values = {found.column.name: found.values for found in (outcome, *treatments, *covariates, *static)}
        return replace(self.data, layout=screened_layout, values=values)

    def _note_left_out(self, name: str, reason: str) -> None:
        self.table.note(f"Column {quoted(name)} is left out: {reason}.")


def _with_common_treatments(table: Table, data: Trajectories) -> Trajectories:
    """The table with each categorical treatment's rare levels pooled."""
    cohort = Cohort(data)
    treatments = []
    values = dict(data.values)
    for column in data.layout.treatments:
        found = Input(column, values[column.name])
        if column.levels:
            found = _pooled(table, found, cohort)
            if len(set(found.column.levels) - {OTHER}) < 2:
                raise InputError(
                    f"Column {quoted(column.name)} has no two levels that {MIN_SHARED} patients each had. "
                    "Merge its levels, or give more patients."
                )
        treatments.append(found.column)
        values[column.name] = found.values
    return replace(data, layout=replace(data.layout, treatments=tuple(treatments)), values=values)


def _pooled(table: Table, found: Input, cohort: Cohort) -> Input:
    common = groups.pooled(found, cohort)
    if OTHER in common.column.levels:
        name = quoted(found.column.origin)
        table.note(
            f"In {name}, the levels that fewer than {MIN_SHARED} patients have count as {quoted(OTHER)}."
        )
    return common


def _with_round_fill(found: Input) -> Column:
    """The median that fills a gap is some patient's value."""
    column = found.column
    if column.kind != "continuous" or column.source:
        return column
    return replace(column, fill=float(rounded(column.fill, float(np.nanstd(found.values)))))

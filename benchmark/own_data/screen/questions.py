"""What the screen asks about a column, and the one message in which it asks about all."""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

from ....datasets.core.errors import InputError
from ....datasets.tables.table import quoted
from ..arguments import names_text

Flags = dict[str, list[str]]  # the columns that each option names, such as {"--ignore": ["los"]}


class Answer(NamedTuple):
    flags: Flags
    condition: str = ""  # when this answer is the right one, if the question has several


class Question(NamedTuple):
    columns: list[str]
    evidence: str  # a whole sentence
    answers: list[Answer]  # the likeliest first


def ask_to_ignore(name: str, evidence: str) -> Question:
    """`evidence` follows the column's name in a sentence."""
    return Question([name], f"{quoted(name)} {evidence}.", [Answer({"--ignore": [name]})])


class OpenQuestions(InputError):
    """Stops a fit until the user has said what some columns are."""

    def __init__(self, questions: Sequence[Question], ignored: Sequence[str], keeping: Flags) -> None:
        """`ignored` are the columns that the user left out already, and `keeping` uses all in question."""
        super().__init__(questions, ignored, keeping)
        self.questions = questions
        self.ignored = ignored
        self.keeping = keeping

    def __str__(self) -> str:
        return self.text()

    def text(self, command: Sequence[str] = ()) -> str:
        """With the words of the `command` that was given, each way to go on is a whole command."""
        lines = [
            "Some columns could bias every estimate. An input must be known before its row's treatments."
        ]
        lines += [f"- {question.evidence}" for question in self.questions]
        for purpose, flags in self._ways():
            words = list(command)
            for flag, names in flags.items():
                words += [flag, names_text(names)]
            lines += [f"{purpose}, {'run' if command else 'add'}:", f"  {shlex.join(words)}"]
        return "\n".join(lines)

    def _ways(self) -> list[tuple[str, Flags]]:
        """The likeliest answers together, then each other answer in place of one, and then `keeping`."""
        answered = [question for question in self.questions if question.answers]
        likeliest = [question.answers[0] for question in answered]
        conditions = [answer.condition for answer in likeliest if answer.condition]
        purpose = f"If {' and '.join(conditions)}" if conditions else "To go on without what is named above"
        ways = [(purpose, self._joined(likeliest))] if likeliest else []
        for i, question in enumerate(answered):
            for answer in question.answers[1:]:
                answers = [*likeliest[:i], answer, *likeliest[i + 1 :]]
                ways.append((f"If instead {answer.condition}", self._joined(answers)))
        if self.keeping:
            purpose = "If all of it is known before the treatments" if answered else "To go on with that bias"
            ways.append((purpose, self.keeping))
        return ways

    def _joined(self, answers: Sequence[Answer]) -> Flags:
        flags: Flags = {}
        for answer in answers:
            for flag, names in answer.flags.items():
                flags.setdefault(flag, []).extend(names)
        if "--ignore" in flags:
            flags["--ignore"] = list(dict.fromkeys([*self.ignored, *flags["--ignore"]]))
        return flags

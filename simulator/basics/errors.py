"""What is raised for bad input, and what is only warned of."""

from collections.abc import Sequence
from typing import Any

WARNING = "Warning: "
"""The start of a note that a reader must not miss."""


class InputError(ValueError):
    """A `ValueError` for faults in a scenario, a data file or an argument."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults
        """A message for each fault, with its file, its place and its cause."""
        self.choices: Sequence[dict[str, Any]] = ()
        """The options that would settle what a file leaves open, the likeliest first."""

    def __str__(self) -> str:
        return "\n".join(self.faults)

    def settled_by(self, key: str, values: Sequence[Any]) -> "InputError":
        self.choices = [{key: value} for value in values]
        return self


def warnings_among(notes: Sequence[str]) -> list[str]:
    return [note.removeprefix(WARNING) for note in notes if note.startswith(WARNING)]

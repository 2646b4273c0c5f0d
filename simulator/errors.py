"""What is raised for bad input."""


class InputError(ValueError):
    """One or more faults in what the user gave, each with its file, its place and its cause."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(self.faults)

"""Keeps `make test` quick. `make test-slow` and CI run the rest."""

import pytest


def slow_after(count, cases):
    """The cases of a `parametrize`, of which only the first `count` are quick."""
    rows = [case if isinstance(case, tuple) else (case,) for case in cases]
    return [
        pytest.param(*row, marks=[pytest.mark.slow] * (n >= count)) for n, row in enumerate(rows)
    ]

"""When a search stops."""

from typing import Annotated

from pydantic import Field, SkipValidation

from markets.basics.schema import NonNegative, Positive, Schema, Whole, internal


class Limits(Schema):
    """Work bounds a search, so that results repeat. The clock is a safety net."""

    gap: NonNegative = 1e-7
    """The relative gap at which a mixed-integer search counts as finished."""
    node_limit: Annotated[Whole, Field(ge=1, le=2**31 - 1)] = 20_000
    """The most branch-and-bound nodes of one search."""
    time_limit: Positive = 300.0
    """Seconds after which a search returns its best point and reports `time_limit`."""

    tight: SkipValidation[bool] = internal(False)
    """Whether the relaxation is so near the optimum that heuristics and restarts only cost time."""
    meshed: SkipValidation[bool] = internal(False)
    """Whether the rows form so large a mesh that factorising them would take most of the time."""

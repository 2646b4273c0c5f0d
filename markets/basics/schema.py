"""The base of all validated data: strict keys, every fault at once, and kinds found by name."""

import difflib
import functools
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral, Real
from typing import Annotated, Any, ClassVar, Self, TypeAlias

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import InitErrorDetails, PydanticCustomError

Place: TypeAlias = tuple[str | int, ...]
"""A path of keys and list positions, such as `("trips", 0, "kwh")`. It is empty for the whole."""
Fault: TypeAlias = tuple[Place, str]
"""Where an input is wrong, and a message that says why."""


def _refuse_truth_values(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, got {str(value).lower()}")
    return value


def _as_name(value: Any) -> Any:
    if isinstance(value, str) and re.search(r"[\x00-\x1f\x7f]", value):
        raise ValueError(f"a name must not hold control characters, got {value!r:.60}")
    return str(value) if isinstance(value, Integral) and not isinstance(value, bool) else value


Number = Annotated[float, BeforeValidator(_refuse_truth_values)]
Whole = Annotated[int, BeforeValidator(_refuse_truth_values)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Name = Annotated[str, Field(min_length=1, max_length=200), BeforeValidator(_as_name)]


def internal(default: Any = None) -> Any:
    """A field that the program sets while it runs, and that no input may hold."""
    return Field(default=default, exclude=True, repr=False)


def nearest(word: object, known: Iterable[str]) -> str | None:
    """The known name of which `word` may be a mistyping."""
    names = sorted(known)
    close = difflib.get_close_matches(str(word).lower(), [n.lower() for n in names], n=1)
    return next((name for name in names if name.lower() in close), None)


def suggest(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    names = sorted(known)
    if close := nearest(word, names):
        return f'Did you mean "{close}"?'
    more = f" and {len(names) - 20} more" if len(names) > 20 else ""
    return f"Choose from: {', '.join(names[:20])}{more}." if names else "There are none."


def faults_of(error: ValidationError) -> list[Fault]:
    """Pydantic's complaints, in plain words."""
    faults = []
    for item in error.errors(include_url=False):
        message = item["msg"].removeprefix("Value error, ")
        if item["type"] == "missing":
            message = "this key is required"
        elif item["type"] in ("model_type", "dict_type"):
            message = f"expected keys and values, got {str(item['input'])[:60]}"
        elif item["type"] in ("tuple_type", "list_type"):
            message = f"expected a list, got {str(item['input'])[:60]}"
        elif item["type"] not in ("fault", "value_error"):
            message = message.replace("Input should be", "must be")
            message = f"{message[0].lower()}{message[1:]}, got {str(item['input'])[:60]}"
        faults.append((item["loc"], message))
    return faults


def invalid(title: str, faults: Iterable[Fault]) -> ValidationError:
    details = [
        InitErrorDetails(
            type=PydanticCustomError("fault", "{text}", {"text": text}), loc=place, input=None
        )
        for place, text in faults
    ]
    return ValidationError.from_exception_data(title, details, hide_input=True)


class Schema(BaseModel):
    """Frozen, validated data. Subclasses yield what is wrong between fields from `faults`."""

    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        # Reading them slows the start, and the command line has no use for them.
        use_attribute_docstrings="WATTFAIR_QUICK_START" not in os.environ,
        defer_build=True,
    )

    def faults(self) -> Iterator[Fault]:
        """Yield the place and the cause of each contradiction between fields."""
        yield from ()

    def replace(self, **changes: Any) -> Self:
        """A copy with the fields in `changes` replaced. Nothing is validated, so it is cheap."""
        copy = object.__new__(type(self))
        object.__setattr__(copy, "__dict__", self.__dict__ | changes)
        object.__setattr__(copy, "__pydantic_fields_set__", self.__pydantic_fields_set__)
        object.__setattr__(copy, "__pydantic_extra__", None)
        object.__setattr__(copy, "__pydantic_private__", self.__pydantic_private__)
        return copy

    @classmethod
    @functools.cache
    def input_keys(cls) -> frozenset[str]:
        """The keys that input may hold."""
        fields = cls.model_fields.items()
        return frozenset(field.alias or key for key, field in fields if not field.exclude)

    @model_validator(mode="wrap")
    @classmethod
    def _gather_faults(cls, data: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(data, Mapping):  # An instance, or a short form such as a bare name.
            model = handler(data)
            if model is not data and (found := list(model.faults())):
                raise invalid(cls.__name__, found)
            return model
        known = cls.input_keys()
        faults: list[Fault] = [
            ((str(key),), f"unknown key. {suggest(key, known)}") for key in data if key not in known
        ]
        try:
            model = handler({key: value for key, value in data.items() if key in known})
        except ValidationError as error:
            faults += faults_of(error)
        else:
            faults += model.faults()
        if faults:
            raise invalid(cls.__name__, faults)
        return model


def alike(one: Any, other: Any) -> bool:
    """Whether two pieces of data are equal, which `==` cannot tell of series."""
    if one is other:
        return True
    if isinstance(one, Real) and isinstance(other, Real):
        return bool(one == other)
    if type(one) is not type(other):
        return False
    if isinstance(one, Schema):
        ours, theirs = vars(one), vars(other)
        # The last fields are those that a run sets, and differ soonest.
        keys = [key for key in reversed(ours | theirs) if ours.get(key) is not theirs.get(key)]
        keys.append("__pydantic_private__")
        return all(alike(getattr(one, key, None), getattr(other, key, None)) for key in keys)
    if isinstance(one, Mapping):
        return one.keys() == other.keys() and all(alike(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(alike, one, other))
    return np.array_equal(one, other)


class Registered(Schema):
    """A family whose kinds are valid in a scenario as soon as they are defined.

    The head of a family sets `kinds = {}`. A kind is declared as `class Mine(Head, kind="mine")`.
    """

    kinds: ClassVar[dict[str, Any]]
    kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        if kind is not None:
            cls.kind = kind
            cls.kinds[kind] = cls
        elif getattr(cls, "kind", None) not in cls.kinds:
            cls.kind = cls.__name__  # Python can pass it as an object, but no file can name it.

    @classmethod
    def select(cls, data: Any, context: Any = None) -> Self:
        """Validate `{type: NAME, ...}`, or a bare name, as the kind of that name."""
        if isinstance(data, cls):
            return data
        if isinstance(data, str):
            data = {"type": data}
        if not isinstance(data, Mapping):
            raise invalid(cls.__name__, [((), f"expected keys and values, got {data!r:.60}")])
        name = data.get("type")
        if not isinstance(name, str) or name not in cls.kinds:
            problem = "this key is required" if name is None else f'unknown type "{name}"'
            raise invalid(cls.__name__, [(("type",), f"{problem}. {suggest(name, cls.kinds)}")])
        fields = {key: value for key, value in data.items() if key != "type"}
        return cls.kinds[name].model_validate(fields, context=context)

    @classmethod
    def field(cls) -> PlainValidator:
        """What makes a field of another schema take any kind of this family."""

        def select(data: Any, info: ValidationInfo) -> Any:
            return cls.select(data, info.context)

        return PlainValidator(select, json_schema_input_type=dict)

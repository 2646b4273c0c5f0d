"""The keys that a design lets members carry, beside those that all markets know."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from markets.basics.schema import Fault, Schema, faults_of


class MemberKeys(Schema):
    """Subclass it as a market's `Member`. Its fields are then attributes of every offer."""

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """The default of each key that has one."""
        fields = cls.model_fields.items()
        return {
            key: field.get_default(call_default_factory=True)
            for key, field in fields
            if not field.is_required()
        }


def _family(schema: type[MemberKeys]) -> Iterator[type[MemberKeys]]:
    yield schema
    for child in schema.__subclasses__():
        yield from _family(child)


def declared_keys(chosen: type[MemberKeys] = MemberKeys) -> dict[str, type[MemberKeys]]:
    """The schema of each key of any design. The chosen one comes first, and then the newest."""
    return {key: schema for schema in (*_family(MemberKeys), chosen) for key in schema.input_keys()}


def validate_keys(
    given: Mapping[str, Any], chosen: type[MemberKeys], context: Any
) -> tuple[dict[str, Any], list[Fault]]:
    """The values of the given keys and of the chosen design's, and what is wrong with them."""
    owners = declared_keys(chosen) if given else {}
    values: dict[str, Any] = {}
    faults: list[Fault] = []
    for schema in dict.fromkeys([chosen, *(owners[key] for key in given)]):
        own = {key: value for key, value in given.items() if owners[key] is schema}
        try:
            values = dict(schema.model_validate(own, context=context)) | values
        except ValidationError as error:
            faults += faults_of(error)
    return values, faults

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simulator import InputError
from simulator.scenario.text.document import parse

PIECES = [
    *"\n \t:-?,[]{}#&*!|>'\"%@`\\09a²\x85\ufeff",
    *("%YAML ", "%TAG ", "1.1", "1.3", "---", "...", "<<", "!!", "%25", "%ff", "a: ", "!<"),
    *("\\U99999999", "\\U00110000", "\\ud800", "\\x", ".inf", ".ınf"),
]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("%YAML 1.3\n---\na: 1", "line 1: .* only the versions 1.1 and 1.2"),
        ("# A note\n%YAML 1.0\n---\na: 1", "line 2: .* only the versions"),
        ("%YAML 2.0\n---\na: 1", "line 1: .* only the versions"),
        pytest.param(f"%YAML 1.{'9' * 5000}\n---\n", "line 1: .* only the versions", id="long"),
        ('a: 1\nb: "\\U99999999"', r"line 2: .* \\U99999999 names no character"),
        ('a: 1\n"\\U00110000": 2', r"line 2: .* \\U00110000 names no character"),
        ("a: !%25zz 1", "line 1: .* tag %zz is not allowed"),
    ],
)
def test_what_the_parser_cannot_take_is_named_with_its_line(text, message):
    with pytest.raises(InputError, match=f"street.yaml, {message}"):
        parse(text, "street.yaml")


@pytest.mark.parametrize(
    ("text", "data"),
    [
        ("%YAML 1.1\n---\na: 1", {"a": 1}),
        ("%YAML 1.2\n---\na: 1", {"a": 1}),
        ('"\\ud83d\\ude00": "\\U0001F600"', {"😀": "😀"}),
        ("a: .ınf", {"a": ".ınf"}),
    ],
)
def test_rare_but_valid_yaml_is_read(text, data):
    assert parse(text, "street.yaml") == data


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=10).map("".join))
def test_any_text_gives_data_or_a_message(text):
    with suppress(InputError):
        parse(text, "street.yaml")

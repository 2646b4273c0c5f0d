"""Units, and how headers write them."""

import re
from typing import Literal, NamedTuple


class Unit(NamedTuple):
    kind: Literal["power", "energy", "price", "number"]
    factor: float
    """To kW, to kWh, or to currency per kWh."""


UNITS = {
    "kW": Unit("power", 1.0),
    "W": Unit("power", 1e-3),
    "MW": Unit("power", 1e3),
    "kWh": Unit("energy", 1.0),
    "Wh": Unit("energy", 1e-3),
    "MWh": Unit("energy", 1e3),
    "per_kWh": Unit("price", 1.0),
    "per_MWh": Unit("price", 1e-3),
    "cents_per_kWh": Unit("price", 1e-2),
}
DOUBTFUL = "mW"
"""It may be meant as written, or for MW."""
NO_UNIT = Unit("number", 1.0)

_START, _END = r"(?<![^\W_])", r"(?![^\W_])"
_CENTS = (
    rf"{_START}(?:c|cts?|(?:euro?)?cents?|centimes?|ceur|p|pence|öre|øre|ore|rp|snt|gr|¢)\.? ?€?"
)
_PER = r"[ _]?(?:/|per|pro|par|por)[ _]?"
_CURRENCY = rf"(?:{_START}(?:eur|usd|aud|gbp|chf|dkk|sek|nok|pln|nzd|cad)|[€$£])[ _]?"
_PATTERNS = [
    ("cents_per_kWh", rf"{_CENTS}(?:{_PER}|_)kwh{_END}"),
    ("per_kWh", rf"(?:{_PER}|{_CURRENCY})kwh{_END}"),
    ("per_MWh", rf"(?:{_PER}|{_CURRENCY})mwh{_END}"),
    # A number before the unit, as in "PV 5 kW", is a rating. W/m2 is no power.
    *(
        (name, rf"(?<!\d ){_START}{name}{_END}(?! ?/ ?m)")
        for name in ("kWh", "MWh", "Wh", "kW", "MW")
    ),
    ("W", r"(?:^|[(\[_]|\bin )(?:w|watts?)(?:[)\]]|$)"),
]


def stated_unit(text: str) -> str | None:
    """The unit that a header names. What stands in brackets counts first."""
    text = re.sub(r"(?i)(?<=w)[ ·*.-]?h(?:rs?|ours?)?(?![^\W_])", "h", text)
    text = re.sub(r"(?<=[a-z]{2})(?=(?:[kK][wW]|M[wW])[hH]?$|Wh$)", " ", text)
    if re.search(r"(?<![\w/])mWh?\b", text):
        return DOUBTFUL
    for part in [*re.findall(r"[(\[][^)\]]*[)\]]", text), text]:
        for name, pattern in _PATTERNS:
            if re.search(pattern, part, re.IGNORECASE):
                return name
    return None


def in_small_currency(text: str) -> bool:
    """Whether a header names a currency of which a kWh may well cost more than 5."""
    return bool(
        re.search(r"(?i)\b(jpy|yen|huf|ft|inr|czk|kč|krw|isk|rsd|rub|php|thb|twd)\b|[¥₹₩]", text)
    )

"""What a series is, and whose, by the words in its names."""

import re
from collections.abc import Sequence

from simulator.reading.parsing.units import stated_unit
from simulator.reading.tables.header import words_of

_ROLES = {
    "other": r"re[a]?ctive|blind\w*|k?var\w*|volt\w*|current|temp\w*|frequency|irradian\w*|speed"
    r"|soc|factor|capacity|[qk]\d|dc",
    "price": r"prices?|preis|prix|precio|prijs|hinta|spot|retail|rrp|rate|cost|buy|sell",
    "pv": r"pv|solar|gen|gg|generation|generated|produ[cktz]\w*|erzeugung|yield|output|export\w*"
    r"|inje\w*|einspeis\w*|teruglever\w*|feed|b\d",
    "load": r"load|gc|cl|consum\w*|consomm\w*|demand|import\w*|offtake|use|usage|used|verbrauch"
    r"|verbruik|bezug|afname|levering|kulutus|e\d",
}
_PERIODS = r"day|night|dag|nacht|low|high|normal|normaal|peak|off|offpeak|ht|nt|t\d|tariff"
_FILLERS = r"in|power|energy|electricity|total|value|values|meter|kw|kwh|w|wh|active"


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", words_of(re.sub(r"k[wW][hH]?", " ", text)))


def role_of(labels: Sequence[str], stem: str) -> str:
    """The last label is the most telling, and the file's name the least."""
    for text in [*reversed(labels), stem]:
        for role, pattern in _ROLES.items():
            measured = stated_unit(text) and role == "price" and "per" not in str(stated_unit(text))
            if not measured and any(re.fullmatch(pattern, word) for word in _words(text)):
                return role
    return "load"


def is_selling_price(labels: Sequence[str]) -> bool:
    words = (word for text in labels for word in _words(text))
    return any(re.fullmatch("sell|feed|export|spot|einspeis.*", word) for word in words)


def owner_of(labels: Sequence[str]) -> str:
    """What is left of the labels without the words for roles, periods and units."""
    common = "|".join([_ROLES["pv"], _ROLES["load"], _PERIODS, _FILLERS])
    kept: list[str] = []
    for text in labels:
        unitless = re.sub(r"[(\[][^)\]]*[)\]]", lambda m: "" if stated_unit(m[0]) else m[0], text)
        words = _words(unitless)
        if len(words) > 1 and any(re.fullmatch(_PERIODS, word) for word in words):
            words = [word for word in words if not (len(word) == 1 and word.isdigit())]
        kept += [word for word in words if not re.fullmatch(common, word)]
    return "-".join(kept)

"""Members' bills by item and period, from the ledger."""

import pandas as pd

from markets.basics.schema import suggest
from simulator.basics.errors import InputError

_FORMATS = {"day": "%Y-%m-%d", "week": "%G-W%V", "month": "%Y-%m", "year": "%Y"}


def period_of(dates: pd.Series, period: str) -> pd.Series:
    """Each date's period as text, such as 2024-06."""
    if period not in _FORMATS:
        raise InputError(f'there is no period "{period}". {suggest(period, _FORMATS)}')
    codes, distinct = pd.factorize(dates)
    texts = pd.Index([day.strftime(_FORMATS[period]) for day in distinct], dtype=str)
    return pd.Series(texts[codes], index=dates.index, name=period)


def by_item(ledger: pd.DataFrame, bills: pd.DataFrame, period: str) -> pd.DataFrame:
    """What is paid less what is received, with a row for each member and period of `bills`."""
    paid = ledger.rename(columns={"payer": "member"})
    received = ledger.rename(columns={"payee": "member"}).assign(amount=-ledger["amount"])
    entries = pd.concat([paid, received], ignore_index=True)
    entries = entries[entries["member"].isin(bills["member"])]
    sums = entries.groupby(["member", period_of(entries["day"], period), "item"])["amount"].sum()
    rows = bills.groupby(["member", period_of(bills["day"], period)]).size().index
    items = entries["item"].unique()
    return sums.unstack("item").reindex(index=rows, columns=items).fillna(0.0)

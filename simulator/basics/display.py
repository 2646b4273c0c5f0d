"""Tables as a notebook shows them."""

from html import escape

import pandas as pd

_MOST_ROWS = 20


def html(title: str, *tables: pd.DataFrame) -> str:
    """A title over some tables. Users' text stays text."""
    shown = [table.to_html(max_rows=_MOST_ROWS, na_rep="", border=0) for table in tables]
    return f"<div><p><strong>{escape(title)}</strong></p>{''.join(shown)}</div>"

"""The Python examples in the manuals of earlier releases run unchanged. Never write these anew.

`manuals/` holds their code blocks, with the commands and the files that those need. A page that
two releases share is stored once, under the later one.
"""

from pathlib import Path

import pytest

from tests.manual import blocks, run_examples

STORED = Path(__file__).with_name("manuals")
ROOT = Path(__file__).parents[2]


def is_in_todays_manual(page):
    """Then `tests/test_docs.py` runs it."""
    today = (ROOT if page.name == "README.md" else ROOT / "docs") / page.name
    code = today.read_text("utf-8") if today.exists() else ""
    return all(text in code for _, text in blocks(page))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in sorted(STORED.glob("*/*.md")) if not is_in_todays_manual(page)],
    ids=lambda page: f"{page.parent.name}-{page.stem}",
)
def test_a_released_example_runs_unchanged(page, wattfair, monkeypatch):
    run_examples(page, STORED / "data", wattfair, monkeypatch)

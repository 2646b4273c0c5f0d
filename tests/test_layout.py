"""What keeps the source easy to find one's way in. import-linter holds the layers."""

import ast
from collections import Counter
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDERS = "agents", "experiments", "markets", "simulator", "tests"
MOST_MODULES = 15
FILES = [path.relative_to(ROOT) for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]
MODULES = {".".join(path.with_suffix("").parts).removesuffix(".__init__"): path for path in FILES}


@cache
def imported_by(path):
    """Our modules that a file imports, also inside functions and for type checking."""
    names = set()
    for node in ast.walk(ast.parse((ROOT / path).read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            home = resolve_name("." * node.level + (node.module or ""), ".".join(path.parent.parts))
            inside = [f"{home}.{alias.name}" for alias in node.names]
            names |= {name if name in MODULES else home for name in inside}
    return names & MODULES.keys()


def test_no_folder_has_more_than_15_modules():
    counts = Counter(str(path.parent) for path in FILES if path.name != "__init__.py")
    assert not {folder: count for folder, count in counts.items() if count > MOST_MODULES}


def test_no_two_files_import_each_other():
    imports = {(name, other) for name, path in MODULES.items() for other in imported_by(path)}
    mutual = imports & {(other, name) for name, other in imports}
    assert not {(name, other) for name, other in mutual if name < other}


def test_no_test_file_is_imported():
    """What tests share belongs in a helper module, such as `tests/invented.py`."""
    tests = [path for path in FILES if path.parts[0] == "tests"]
    assert not {name for path in tests for name in imported_by(path) if ".test_" in name}

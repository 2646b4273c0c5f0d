import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def sample_data():
    """Real files, which their licences keep out of the repository."""
    folder = os.environ.get("WATTFAIR_SAMPLE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("WATTFAIR_SAMPLE_DATA names no folder")
    return Path(folder).resolve()


@pytest.fixture
def wattfair(tmp_path, monkeypatch, capsys):
    """Runs the command in a scratch folder, and gives its status, output and messages."""
    from experiments.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["wattfair", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code or 0, *capsys.readouterr()

    return run

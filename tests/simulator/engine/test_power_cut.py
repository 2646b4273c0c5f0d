"""What a folder counts as done is on the disk, and a resumed run finds what is not."""

import errno
import os
import shutil
import stat
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import experiments
from simulator import load_results, simulate
from simulator.results import folder as files
from simulator.results import store
from tests.invented import assert_same_tables, battery, load, member, pv, scenario

STREET = scenario([member("a", load(2), battery()), member("b", pv(1))], "mid_market", days=4)
PAIR = scenario([member("a", load(2)), member("b", pv(1))], "mid_market", slots=1)
SWEEP = {"scenario": PAIR, "grid": {"tariff.buy": [0.3, 0.4, 0.5]}, "tables": ["bills"]}
COUNTING = {"run.json", "checkpoint.json", "runs.parquet", "comparison.parquet"}


def zero_the_first_page(path):
    content = path.read_bytes()
    path.write_bytes(content[:30] + bytes(40) + content[70:])


HARMS = {
    "emptied": lambda path: path.write_bytes(b""),
    "truncated": lambda path: os.truncate(path, path.stat().st_size // 2),
    "missing": Path.unlink,
    "zeroed": zero_the_first_page,
}


def stop_at(count):
    def progress(done, _):
        if done == count:
            raise KeyboardInterrupt

    return progress


class Disk:
    """Keeps only what fsync was called for: a file's content, and a folder's names."""

    def __init__(self, root):
        self.root, self.contents, self.names = root, {}, {}

    def sync(self, descriptor):
        about = os.fstat(descriptor)
        if stat.S_ISDIR(about.st_mode):
            self.names[about.st_ino] = {e.name: e.inode() for e in os.scandir(descriptor)}
        else:
            self.contents[about.st_ino] = about.st_size, about.st_mtime_ns

    def holds_content(self, path):
        about = path.stat()
        return self.contents.get(about.st_ino) == (about.st_size, about.st_mtime_ns)

    def lost(self):
        """What a power cut could take now, but for drafts and the spare checkpoint."""
        return [
            path
            for path in self.root.rglob("[!.]*")
            if path.name != "checkpoint-previous.json"
            and not (
                self.names.get(path.parent.stat().st_ino, {}).get(path.name) == path.stat().st_ino
                and (path.is_dir() or self.holds_content(path))
            )
        ]


@pytest.mark.skipif(os.name == "nt", reason="Windows does not sync folders")
@pytest.mark.parametrize(
    "work",
    [
        lambda out: simulate(STREET, out),
        lambda out: experiments.sweep(SWEEP, out, workers=0),
        lambda out: experiments.compare(PAIR, ["standalone", "mid_market"], out),
    ],
    ids=["run", "sweep", "comparison"],
)
def test_files_reach_the_disk_before_what_counts_them(tmp_path, monkeypatch, work):
    disk, replace, counted = Disk(tmp_path), os.replace, []

    def checked_replace(source, target):
        assert disk.holds_content(source)
        if target.name in COUNTING:
            assert disk.lost() == []
            counted.append(target)
        replace(source, target)

    monkeypatch.setattr(store, "_SAVE_SECONDS", -1)
    monkeypatch.setattr(os, "fsync", disk.sync)
    monkeypatch.setattr(os, "replace", checked_replace)
    work(tmp_path / "new" / "out")
    assert counted and disk.lost() == []


def test_on_windows_only_files_are_synced_and_through_a_handle_that_writes(tmp_path, monkeypatch):
    synced = []

    def sync(descriptor):
        os.write(descriptor, b"")
        synced.append((tmp_path / "out" / "file").exists())

    monkeypatch.setattr(files, "_WINDOWS", True)
    monkeypatch.setattr(os, "fsync", sync)
    files.make_folders(tmp_path / "out")
    files.write_atomically(tmp_path / "out" / "file", "text")
    assert synced == [False, True]


def test_a_drive_that_cannot_sync_works_and_one_that_fails_is_reported(tmp_path, monkeypatch):
    def sync(_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", sync)
    code = errno.EINVAL
    files.write_atomically(tmp_path / "file", "old")
    code = errno.EIO
    with pytest.raises(OSError):
        files.write_atomically(tmp_path / "file", "new")
    assert (tmp_path / "file").read_text() == "old"


@pytest.fixture(scope="module")
def unbroken():
    return simulate(STREET)


@pytest.fixture(scope="module")
def three_days(tmp_path_factory):
    """A stopped run with a part for each day."""
    folder = tmp_path_factory.mktemp("stopped")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(store, "_SAVE_SECONDS", -1)
        simulate(STREET, folder, progress=stop_at(3))
    return folder


@pytest.mark.parametrize(
    ("file", "harm", "first_day", "words"),
    [
        *(("bills.parquet/part-000002.parquet", harm, 3, "from day 3") for harm in HARMS),
        *(("checkpoint.json", harm, 3, "from day 3") for harm in HARMS),
        ("flows.parquet/part-000000.parquet", "truncated", 1, "from the start"),
        ("flows.parquet/part-000001.parquet", "missing", 1, "from the start"),
    ],
)
def test_a_damaged_run_goes_back_as_far_as_it_must(
    tmp_path, three_days, unbroken, file, harm, first_day, words
):
    shutil.copytree(three_days, tmp_path, dirs_exist_ok=True)
    HARMS[harm](tmp_path / file)
    days = []
    simulate(STREET, tmp_path, resume=True, progress=lambda done, _: days.append(done))
    resumed = load_results(tmp_path)
    assert resumed.complete and days == list(range(first_day, 5))
    assert words in resumed.run["notes"][-1] and Path(file).parts[0] in resumed.run["notes"][-1]
    assert_same_tables(resumed, unbroken)
    assert not list(tmp_path.glob("checkpoint*"))


def test_a_damaged_spare_checkpoint_costs_nothing(tmp_path, three_days, unbroken):
    shutil.copytree(three_days, tmp_path, dirs_exist_ok=True)
    HARMS["emptied"](tmp_path / "checkpoint-previous.json")
    resumed = simulate(STREET, tmp_path, resume=True)
    assert resumed.run["notes"] == unbroken.run["notes"]
    assert_same_tables(resumed, unbroken)


def test_a_complete_run_with_a_damaged_part_is_not_complete_until_made_again(tmp_path, unbroken):
    simulate(STREET, tmp_path)
    HARMS["emptied"](tmp_path / "ledger.parquet" / "part-000000.parquet")
    with pytest.raises(KeyboardInterrupt):
        simulate(STREET, tmp_path, resume=True, progress=stop_at(1))
    assert not load_results(tmp_path).complete
    resumed = simulate(STREET, tmp_path, resume=True)
    assert "from the start" in resumed.run["notes"][-1]
    assert_same_tables(resumed, unbroken)


def test_a_write_that_fails_once_loses_no_day(tmp_path, monkeypatch, unbroken):
    write_part, failures = files.write_part, [OSError(errno.ENOSPC, "No space left on device")]

    def fail_at_the_second(folder, number, tables):
        if number == 1 and failures:
            raise failures.pop()
        write_part(folder, number, tables)

    monkeypatch.setattr(store, "_SAVE_SECONDS", -1)
    monkeypatch.setattr(files, "write_part", fail_at_the_second)
    with pytest.raises(OSError, match="No space"):
        simulate(STREET, tmp_path)
    assert_same_tables(simulate(STREET, tmp_path, resume=True), unbroken)


@pytest.mark.parametrize(
    ("file", "harm", "done", "words"),
    [
        *(("bills.parquet/part-000001.parquet", harm, [3], "run 1 had") for harm in HARMS),
        ("runs.parquet", "emptied", [1, 2, 3], "from the start"),
        ("runs.parquet", "missing", [1, 2, 3], "from the start"),
    ],
)
def test_a_resumed_sweep_repeats_the_runs_whose_files_are_damaged(
    tmp_path, file, harm, done, words
):
    experiments.sweep(SWEEP, tmp_path, workers=0)
    HARMS[harm](tmp_path / file)
    told = []
    experiments.sweep(SWEEP, tmp_path, workers=0, resume=True, progress=lambda n, _: told.append(n))
    resumed = experiments.load(tmp_path)
    assert told == done and words in resumed.notes[-1]
    # The pair buys 1 kWh from the grid.
    for bills in (resumed.table("bills"), pd.read_parquet(tmp_path / "bills.parquet")):
        assert list(bills.groupby("run")["cost"].sum()) == approx([0.3, 0.4, 0.5])


def test_a_table_that_only_some_runs_have_is_not_taken_for_damage(tmp_path):
    plan = {"scenario": PAIR, "grid": {"market": ["mid_market", "auction"]}, "tables": ["auction"]}
    experiments.sweep(plan, tmp_path, workers=0)
    resumed = experiments.sweep(plan, tmp_path, workers=0, resume=True, progress=stop_at(2))
    assert list(resumed.table("auction")["run"]) == [1]

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from simulator import load_scenario, simulate
from tests.invented import CASES

FILES = CASES / "files"


def energies(loaded):
    """kWh by member and type."""
    found = {}
    for member in loaded.members:
        for device in member.devices:
            key = member.name, device.kind
            found[key] = found.get(key, 0) + loaded.run.hours * device.power.sum()
    return found


@pytest.fixture
def drafted(wattfair):
    def drafted(*arguments):
        status, _, messages = wattfair("init", *arguments)
        assert status == 0, messages
        return load_scenario("scenario.yaml"), Path("scenario.yaml").read_text(encoding="utf-8")

    return drafted


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("nem12.csv", {"load": 48, "pv": 9.6}),
        ("green_button_blocks.csv", {"load": 24, "pv": 4.8}),
        ("two_registers.csv", {"load": 9.6}),
        ("inverter.csv", {"pv": 10.8}),
        ("ha_unavailable.csv", {"load": 12}),
        ("e-redes.xlsx", {"load": 12}),
        ("ninja.csv", {"pv": 48}),
        ("pvwatts.csv", {"pv": 16}),
        ("offsets_no_unit.csv", {"load": 24}),
    ],
)
def test_one_export_becomes_one_member_without_a_warning(drafted, name, expected):
    loaded, _ = drafted(FILES / name)
    assert len(loaded.members) == 1
    assert {kind: kwh for (_, kind), kwh in energies(loaded).items()} == approx(expected)
    assert not [note for note in loaded.notes if "Warning" in note or "taken" in note]
    assert simulate(loaded).complete


def test_columns_become_members_on_the_days_that_all_files_cover(drafted):
    times = pd.date_range("2024-10-25 18:00", "2024-10-29", freq="30min", tz="Europe/Berlin")
    local = times.strftime("%d.%m.%Y %H:%M")
    columns = {
        "Anna load (kW)": 1,
        "Anna PV (kW)": 0.5,
        "Bo: #1 (W)": np.resize([2000, -1000], len(times)),
    }
    pd.DataFrame({"Zeit": local, **columns}).to_csv("meters.csv", index=False, sep=";")
    pd.DataFrame({"t": local[:-30], "price [ct/kWh]": 25}).to_csv("tariff.csv", index=False)
    loaded, text = drafted("meters.csv", "tariff.csv")
    run = loaded.run
    assert (run.label(0), run.slots, run.hours) == ("2024-10-26 00:00", 98, 0.5)
    assert run.buy == approx(np.full(98, 0.25))
    assert energies(loaded) == approx(
        {("anna", "load"): 49, ("anna", "pv"): 24.5, ("bo-1", "load"): 49, ("bo-1", "pv"): 24.5}
    )
    assert "timezone: Europe/Berlin    # GUESS" in text


def test_it_never_overwrites_and_writes_nothing_when_it_fails(wattfair):
    Path("scenario.yaml").write_text("mine")
    status, _, messages = wattfair("init", FILES / "k_wh.csv")
    assert status == 2 and "exists already" in messages
    assert Path("scenario.yaml").read_text() == "mine"
    for files, cause in (
        ([FILES / "k_wh.csv", FILES / "nem12.csv"], "no time in common"),
        ([FILES / "spot.csv"], "there is no meter in it"),
        (["absent.csv"], "no such file"),
    ):
        status, _, messages = wattfair("init", *files, "--out", "new.yaml")
        assert status == 2 and cause in messages and not Path("new.yaml").exists()


@pytest.mark.slow
def test_the_sydney_year_runs_without_editing(drafted, wattfair, sample_data):
    loaded, _ = drafted(sample_data / "sydney_year.csv")
    table = pd.read_csv(sample_data / "sydney_year.csv")
    assert (str(loaded.run.start.tzinfo), len(loaded.run.days)) == ("Australia/Sydney", 365)
    assert energies(loaded) == approx(
        {(f"meter-{c.split('_')[1]}", c.split("_")[0]): table[c].sum() for c in table if "_" in c}
    )
    assert loaded.run.buy == approx(table["retail"]) and loaded.run.sell == approx(table["spot"])
    assert wattfair("run", "scenario.yaml", "--out", "out")[0] == 0
    assert Path("out/report.html").exists()

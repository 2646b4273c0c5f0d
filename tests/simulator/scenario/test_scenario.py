import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from simulator import InputError, load_scenario
from simulator.basics import limits
from tests.invented import battery, car, flexible, load, member, pv, scenario

TEXT = """\
name: Straße
time: {start: 2024-06-03, slots: 2}
tariff:
  buy: {periods: {00:00: 0.1, 1:00: 0.2}}
market: {type: marginal}
members:
  - name: NO
    devices: [{type: load, power: [1, 2e0]}]
"""


def refusal(source, overrides=None):
    with pytest.raises(InputError) as caught:
        load_scenario(source, overrides)
    return caught.value.faults


def written(tmp_path, content):
    path = tmp_path / "street.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def test_all_faults_of_a_file_come_together_with_their_lines(tmp_path):
    text = """\
time: {start: 2024-06-03, slots: 3}
tariff: {buy: 0.3, pek: 1}
market: {type: marginal, fe: 0.1}
members:
  - name: a
    devices:
      - {type: battery, capacity_kwh: 4, power_kw: 2, initial_kwh: 5, wear: 0}
      - {type: load, power: [1, 2]}
  - name: b
    conection_kvar: 1
    connection_kw: 2
    devices: [{type: load, power: [1, 3, 1]}]
"""
    faults = "\n".join(refusal(written(tmp_path, text)))
    for expected in (
        'line 2, tariff.pek: unknown key. Did you mean "peak"?',
        'line 3, market.fe: unknown key. Did you mean "fee"?',
        'line 7, member "a", battery, initial_kwh: 5 kWh is more than capacity_kwh, 4',
        'line 7, member "a", battery, wear: unknown key',
        'line 8, member "a", load, power: the series is too short: it has 2 values, but needs 3',
        'line 10, member "b", conection_kvar: unknown key. Did you mean "connection_kvar"?',
        'line 11, member "b", connection_kw: at 2024-06-03 01:00 it must import 3 kW',
    ):
        assert f"street.yaml, {expected}" in faults


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (
            {"members.a.devices": [car(42)]},
            "08:00 trip needs 42 kWh, but at most 40.0 kWh can be on board",
        ),
        ({"members.a.devices": [car(30, "02:00", power_kw=2)]}, "at most 23.8 kWh can be on board"),
        (
            {"members.a.devices": [car(30, back="23:00", initial_kwh=35)]},
            "must end with 35 kWh on board",
        ),
        ({"members.a.devices": [flexible(1, daily_kwh=30)]}, "allow 0 to 24 kWh"),
        ({"members.a.devices": [battery(power_kw=0.1, final_kwh=9)]}, "9 kWh is out of reach"),
        ({"members.a.devices.0.type": "lod"}, 'unknown type "lod". Did you mean "load"?'),
        ({"members.a.devices.0.power": -1}, "must not be negative"),
        ({"members.a.devices.0.power": float("nan")}, "not a finite number"),
        ({"members.a.devices.0.power": True}, "expected a number"),
        ({"members.a.devices.0.power": {"profile": "houshold"}}, 'Did you mean "household"?'),
        ({"members.a.devices.0.power": {"file": "none.csv"}}, "none.csv: no such file"),
        ({"members.a.devices.0.pinned": 1}, "unknown key"),
        ({"members.a.name": "grid"}, "name of an account"),
        ({"members.a.count": 0}, "greater than or equal to 1"),
        ({"members": [member("a"), member("a")]}, 'another member is named "a"'),
        ({"members": []}, "at least 1 item"),
        ({"members": [3]}, "expected keys and values"),
        ({"members.b.count": 2}, 'there is no "b"'),
        ({"time.step": "7min"}, "must be 5min"),
        ({"time.timezone": "Europe/Berln"}, 'Did you mean "Europe/Berlin"?'),
        ({"time.start": "03.06.2024"}, "expected a date such as"),
        ({"time.slots": 3}, "either days or slots"),
        ({"tariff.buy": "0,3"}, "decimals with a point"),
        ({"version": 2}, "version: must be 1"),
        ({"gates.intraday": ["12:30"]}, "start of a slot"),
        ({"events": [{"type": "outage", "member": "z", "probability": 1}]}, 'there is no "z"'),
        (
            {"events": [{"type": "ev_late", "probability": 1}]},
            "no device to which ev_late can happen",
        ),
        ({"events": [{"type": "leave", "at": "2030-01-01"}]}, "outside the run"),
        ({"solver": "gurobbi"}, "must be 'auto'"),
        ({"time.days": 10**6}, "the limit is 1,100,000"),
        ({"members.a.count": 10**9}, "less than or equal to 100000"),
        ({"members.a.count": 10**5, "time.days": 365}, "member-slots"),
    ],
)
def test_a_fault_is_told_with_its_cause(overrides, cause):
    assert cause in "\n".join(refusal(scenario([member("a", load(1))]), overrides))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    loaded = load_scenario(written(tmp_path, TEXT.replace("\n", line_end).encode(encoding)))
    assert (loaded.name, loaded.members[0].name) == ("Straße", "NO")
    assert [*loaded.run.buy, *loaded.members[0].devices[0].power] == [0.1, 0.2, 1, 2]
    assert bool(loaded.notes) == (encoding == "cp1252")


def test_json_with_tabs_and_escapes_is_read(tmp_path):
    data = scenario([member("é😀", load(1e-7))])
    assert load_scenario(written(tmp_path, json.dumps(data, indent="\t"))).members[0].name == "é😀"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT + "name: again\n", 'line 9: the key "name" is repeated from line 1'),
        ("a: !!python/object/apply:os.getcwd []", "line 1: the tag"),
        ("a: " + "[" * 5000, "nesting is deeper"),
        (
            "a0: &a0 [1]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)),
            "aliases expanded",
        ),
        (
            "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(99)),
            "nesting is deeper",
        ),
        ("a: &a [*a]", "no finished anchor"),
        ("a:\n\tb: 1", "line 2: this is not valid YAML"),
        (TEXT + "---\nb: 1", "a second document"),
        ("", "a scenario needs the keys"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(200)), "not a text file"),
    ],
    ids=range(10),
)
def test_a_broken_or_oversized_file_is_refused_at_once(tmp_path, text, cause):
    assert cause in refusal(written(tmp_path, text))[0]


def test_a_file_beyond_the_size_limit_is_not_read(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SCENARIO_BYTES", 50)
    assert "pass the limit of 50" in refusal(written(tmp_path, TEXT))[0]


@pytest.mark.parametrize(
    ("start", "hours"), [("2024-03-31", [0, 1, 3, 4]), ("2024-10-27", [0, 1, 2, 2])]
)
def test_a_days_list_repeats_by_clock_time_through_a_change_of_the_clock(start, hours):
    data = scenario([member("a", load(list(range(24))))])
    loaded = load_scenario(data, {"time": {"start": start, "days": 2, "timezone": "Europe/Berlin"}})
    assert [day.stop - day.start for day in loaded.run.days] == [23 if 3 in hours else 25, 24]
    assert list(loaded.members[0].devices[0].power[:4]) == hours


def test_periods_run_over_midnight_and_are_averaged_within_a_slot():
    loaded = load_scenario(scenario([member("a")], buy={"periods": {"01:30": 0.4, "22:00": 0.2}}))
    assert list(loaded.run.buy[[0, 1, 2, 22]]) == approx([0.2, 0.3, 0.4, 0.2])


def test_a_pandas_series_is_resampled_and_must_cover_the_run():
    series = pd.Series(
        [1.0, 3, 5, 7],
        pd.date_range("2024-06-03 02:00", periods=4, freq="30min", tz="Europe/Berlin"),
    )
    assert list(
        load_scenario(scenario([member("a", load(series))], slots=2)).members[0].devices[0].power
    ) == [2, 6]
    assert "too short" in refusal(scenario([member("a", load(series))], slots=3))[0]


def population(count, seed=0):
    devices = load({"profile": "household", "annual_kwh": 4000}), pv({"profile": "pv"}, share=0.5)
    home = member("home", *devices, battery({"uniform": [5, 9]}, share=0.2), count=count)
    return load_scenario(scenario([home], days=365, seed=seed)).members


def test_a_population_differs_has_exact_shares_and_keeps_its_members_as_it_grows():
    homes, more = population(20), population(31)
    assert sorted(len(home.devices) for home in homes) == [1] * 10 + [2] * 6 + [3] * 4
    yearly = [home.devices[0].power.sum() for home in homes]
    assert len(set(yearly)) == 20 and min(yearly) > 2700 and max(yearly) < 5300
    for home, same in zip(homes, more, strict=False):
        assert repr(home) == repr(same) and (home.devices[0].power == same.devices[0].power).all()
    assert population(1, seed=1)[0].devices[0].power.sum() != yearly[0]


def test_a_profile_keeps_its_energy_at_every_step_and_its_weekdays():
    def power(step, start="2024-06-03"):
        data = scenario([member("a", load({"profile": "G1-A", "scale": 2}))], days=7)
        return (
            load_scenario(data, {"time.step": step, "time.start": start})
            .members[0]
            .devices[0]
            .power
        )

    assert power("5min").mean() == approx(power("1h").mean()) == approx(power("20min").mean())
    for monday in ("2024-06-03", "2027-02-01"):
        daily = power("1h", monday).reshape(7, 24).sum(axis=1)
        assert set(np.argsort(daily)[:2]) == {5, 6}


def test_a_solver_that_is_not_installed_is_refused_also_by_its_bare_name(monkeypatch):
    monkeypatch.setattr("markets.solvers.backends.plugin.is_available", lambda name: False)
    with pytest.raises(InputError, match="gurobi is not installed"):
        load_scenario(scenario([member("a", load(1))], solver="gurobi"))


@pytest.mark.parametrize(
    ("overrides", "note"),
    [
        ({"time.start": "2024-06-03 12:00"}, "covers part of a day"),
        ({"events": [{"type": "islanding", "probability": 1, "hours": 0.2}]}, "the whole of every"),
    ],
)
def test_what_may_surprise_is_noted(overrides, note):
    plain = load_scenario(scenario([member("a", load(1))]))
    assert not plain.notes and note in load_scenario(plain, overrides).notes[0]


@pytest.mark.parametrize(("coldest", "noted"), [(-5, False), (-6, True)])
def test_a_lift_above_60_kelvin_gets_a_note(coldest, noted):
    weather = {"outdoor_c": [coldest] + [5] * 23, "supply_c": 55}
    pump = {"type": "heat_pump", "max_kw": 3, "heat_kw": 2} | weather
    notes = load_scenario(scenario([member("a", pump, count=2)])).notes
    assert sum("COP curve" in note for note in notes) == noted

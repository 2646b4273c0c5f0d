"""Layouts, units and zones of real exports. Every value in these files is invented."""

import subprocess
import sys
from datetime import datetime, time

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from pytest import approx

from simulator import InputError, load_scenario, read_series
from simulator.basics.zones import fixed_zone, offset_of, zone_in
from simulator.reading.parsing.units import stated_unit
from simulator.scenario.text.document import parse
from tests.invented import CASES, load, member, pv, scenario

FILES = CASES / "files"


def kwh(series):
    return series.sum() * series.attrs["hours"]


@pytest.fixture
def written(tmp_path):
    def written(text, name="data.csv"):
        (tmp_path / name).write_text(text.replace("¶", "\n"), encoding="utf-8")
        return str(tmp_path / name)

    return written


def hourly(header, *values, day="2024-06-03"):
    return "¶".join([header, *(f"{day} {hour:02}:00,{value}" for hour, value in enumerate(values))])


@pytest.mark.parametrize(
    ("name", "options", "slots", "energy"),
    [
        ("t1_wh.csv", {}, 24, 12),
        ("k_wh.csv", {}, 24, 24),
        ("two_unit_columns.csv", {"column": 6}, 96, 24),
        ("two_unit_columns.csv", {"column": 3}, 24, 24),
        ("units_in_cells.csv", {}, 24, 12),
        ("nem12.csv", {"where": {"channel": "E1"}}, 96, 48),
        ("nem12.csv", {"column": "B1"}, 96, 9.6),
        ("green_button_blocks.csv", {"table": 1}, 24, 24),
        ("green_button_blocks.csv", {"table": "generation"}, 24, 4.8),
        ("weekday_names.csv", {}, 72, 93.6),
        ("pvwatts.csv", {"column": "AC System Output"}, 48, 16),
        ("pvwatts.csv", {"column": "AC System Output", "start": "2031-01-01"}, 48, 16),
        ("citylearn.csv", {"start": "2024-08-01", "step": "1h"}, 24, 12),
        ("ha_unavailable.csv", {"cumulative": True, "gaps": "interpolate"}, 24, 12),
        ("two_registers.csv", {"column": [2, 3]}, 24, 9.6),
        ("inverter.csv", {"clip": [0, None]}, 24, 10.8),
        ("sma_header.csv", {"column": "Metering.TotWhOut", "cumulative": True}, 23, 2.3),
        ("e-redes.xlsx", {"stamp": "end", "timezone": "Europe/Lisbon"}, 96, 12),
    ],
)
def test_energy(name, options, slots, energy):
    series = read_series(FILES / name, **options)
    assert (len(series), kwh(series)) == (slots, approx(energy))


@pytest.mark.parametrize(
    ("name", "options", "slots", "mean"),
    [
        ("entsoe_resaved.csv", {}, 24, 0.062),
        ("omie.txt", {"column": "Precio marginal en el sistema español"}, 25, 0.112),
        ("omie.txt", {"column": 4, "timezone": "Europe/Madrid"}, 25, 0.113),
    ],
)
def test_prices(name, options, slots, mean):
    series = read_series(FILES / name, **options)
    assert (len(series), series.mean()) == (slots, approx(mean))


def test_a_price_that_only_fills_the_skipped_hour_is_left_out():
    series = read_series(FILES / "entsoe_skipped_hour_filled.csv")
    assert (len(series), series["2023-03-27 12:00"]) == (71, approx(0.062))


def test_nem12_is_in_market_time():
    first = read_series(FILES / "nem12.csv", column="E1").index[0]
    assert first.isoformat() == "2023-03-13T00:00:00+10:00"


def test_a_block_above_the_table_gives_the_unit_and_shows_that_stamps_are_ends():
    series = read_series(FILES / "enedis.csv", timezone="Europe/Paris")
    assert (series.index[0].isoformat(), series.iloc[0]) == ("2020-05-13T00:00:00+02:00", 0.5)


def test_a_log_written_on_change_gives_means_over_time():
    series = read_series(FILES / "ha_power.csv", unit="W", resample="15min")
    log = pd.read_csv(FILES / "ha_power.csv", parse_dates=["last_changed"], index_col=2)["state"]
    by_second = log.set_axis(log.index.floor("s")).resample("1s").ffill()
    expected = by_second.resample("15min").mean() / 1000
    assert len(series) == 17 and series[1:].to_numpy() == approx(expected[1:17])


def first_device(name, overrides=None):
    return load_scenario(FILES / name, overrides).members[0].devices[0].power


def test_scenarios():
    assert first_device("t1_wh.yaml").sum() == approx(12)
    assert first_device("ninja.yaml").argmax() == 12
    assert load_scenario(FILES / "rupiah.yaml").run.buy == approx(np.full(24, 1445))
    assert load_scenario(FILES / "rupiah.yaml", {"currency": "CHF"}).run.buy[0] == approx(14.45)
    assert load_scenario(FILES / "backslash.yaml").run.buy == approx(np.full(24, 0.08))
    with pytest.raises(InputError, match=r"set clip: \[0, null\]"):
        first_device("inverter.yaml")
    clipped = first_device("inverter.yaml", {"members.home.devices.pv.power.clip": [0, None]})
    assert clipped.sum() == approx(10.8)


@pytest.mark.parametrize(
    ("name", "readings", "key"),
    [
        ("offsets_no_unit", ("6 kWh", "as kWh 24 kWh"), "members.home.devices.load.power.unit=kWh"),
        ("cents_no_unit", ("3.15 per kWh", "0.0315"), "tariff.buy.unit=cents_per_kWh"),
    ],
)
def test_a_guess_that_changes_the_numbers_warns_with_both_readings(wattfair, name, readings, key):
    status, _, messages = wattfair("run", FILES / f"{name}.yaml", "--out", "out")
    closing = messages.partition("Warning: ")[2].partition("\n")[2]
    with open("out/report.html", encoding="utf-8") as report:
        page = report.read().partition('class="warning"')[2][:1000]
    assert status == 0 and all(text in closing and text in page for text in readings)
    assert "Warning" not in wattfair("check", FILES / f"{name}.yaml", "--set", key)[2]


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Tariff 1 kWh", "kWh"),
        ("1.8.0 Wh", "Wh"),
        ("Load 2 W", "W"),
        ("Battery 10 kWh", None),
        ("Panel 400 W", None),
        ("Active power L1 W", "W"),
        ("Roof W", None),
        ("Usage in kilowatt-hours", "kWh"),
        ("Wattstunden", "Wh"),
        ("M Wh", "MWh"),
        ("Demand (GW)", "GW"),
        ("kvarh", None),
    ],
)
def test_units_in_headers(header, unit):
    assert stated_unit(header) == unit


@pytest.mark.parametrize(
    ("text", "options", "first", "values"),
    [
        (hourly("t,P", "500 W", "1.2 kW", "-", "2kW"), {"gaps": "zero"}, "00:00", [0.5, 1.2, 0, 2]),
        (hourly("t,P", "25 ct/kWh", "0.3 €/kWh"), {}, "00:00", [0.25, 0.3]),
        (hourly("Unit,W¶t,value", 500, 100), {}, "00:00", [0.5, 0.1]),
        (hourly("# Unit: Wh¶t,value", 500, 100), {}, "00:00", [0.5, 0.1]),
        (hourly("Time zone: UTC+2¶t,kW", 1, 2), {}, "22:00", [1, 2]),
        (hourly("Source,Time Zone¶NSRDB,-5¶t,kW", 1, 2), {}, "05:00", [1, 2]),
        (hourly("All times are in Europe/Berlin¶t,kW", 1, 2), {}, "22:00", [1, 2]),
        (hourly("Time (America/Chicago),kW", 1, 2), {}, "05:00", [1, 2]),
        (hourly("t,kW,Zeitzone", "1,MESZ", "2,MESZ"), {}, "22:00", [1, 2]),
        (
            hourly(",A,,B,¶t,load,pv,load,pv¶,W,W,kW,kW", "1,2,3,4", "1,2,5,4"),
            {"column": "B load"},
            "00:00",
            [3, 5],
        ),
        (hourly("t,Meter ID,kW", "77,1", "77,2"), {}, "00:00", [1, 2]),
        (
            hourly("t,a (W),b (kW)", "500,1", ",2", "0,1"),
            {"column": ["a", "b"], "gaps": "zero"},
            "00:00",
            [1.5, 0, 1],
        ),
        (
            "t,kW¶" + "¶".join(f"2024-06-03 0{h}:00-0{h + 1}:00,{h}" for h in range(6)),
            {},
            "00:00",
            range(6),
        ),
        ("Load kW¶1.5¶2¶3", {"start": "2024-06-03 02:00", "step": "1h"}, "02:00", [1.5, 2, 3]),
        (
            "t,W¶01/01 01:00:00,500¶01/01 02:00:00,0¶01/01 24:00:00,0",
            {"end": "2001-01-01 02:00"},
            "00:00",
            [0.5, 0],
        ),
    ],
    ids=range(15),
)
def test_each_further_form(written, text, options, first, values):
    series = read_series(written(text), **options)
    assert (f"{series.index[0].tz_convert('UTC'):%H:%M}", list(series)) == (
        first,
        approx(list(values)),
    )


def test_hours_across_with_room_for_the_long_day(written):
    header = "date," + ",".join(f"H{hour}" for hour in range(1, 26))
    days = {"2024-10-26": 24, "2024-10-27": 25, "2024-10-28": 24}
    rows = [day + ",1" * hours + "," * (25 - hours) for day, hours in days.items()]
    series = read_series(written("¶".join([header, *rows])), unit="kWh", timezone="Europe/Berlin")
    assert list(series) == [1] * 73


def test_a_typical_year_keeps_standard_time_and_covers_new_year_and_the_leap_day(written):
    times = pd.date_range("2001-01-01", periods=8760, freq="h")
    frame = pd.DataFrame({"Month": times.month, "Day": times.day, "Hour": times.hour})
    sun = frame.assign(kW=(times.hour == 12) * times.day_of_year).to_csv(index=False)
    data = scenario([member("a", pv({"file": written(sun)}))])
    data["time"] = {"start": "2023-12-31", "days": 200, "timezone": "Europe/Berlin"}
    loaded = load_scenario(data)
    power = loaded.members[0].devices[0].power
    shining = np.flatnonzero(power)
    assert power[shining][[0, 1, 59, 60, 61]].tolist() == [365, 1, 59, 59, 60]
    assert loaded.run.clock[shining[[0, -1]]].tolist() == [12 * 60, 13 * 60]


def test_a_real_year_can_stand_for_another_and_a_file_without_stamps_starts_with_the_run(written):
    old = {"file": written(hourly("t,kW", 1, 2, day="2011-06-03")), "typical_year": True}
    bare = {"file": written("kW¶3¶4", "bare.csv"), "step": "1h"}
    (home,) = load_scenario(scenario([member("a", load(old), pv(bare))], slots=2)).members
    assert [device.power.tolist() for device in home.devices] == [[1, 2], [3, 4]]


def nem12_day(date, value, count=48, quality="A"):
    return f"300,{date}," + f"{value}," * count + f"{quality},,,20240101000000,"


def test_nem12_with_a_change_of_interval_watt_hours_and_values_that_were_not_measured(written):
    lines = [
        "100,NEM12,202401010000,A,B",
        "200,N1,E1,E1,E1,N1,S,Wh,30,",
        nem12_day(20240601, 500),
        nem12_day(20240602, 500, quality="V"),
        "400,1,2,N,,¶400,3,48,A,,",
        "200,N1,E1,E1,E1,N1,S,Wh,15,",
        nem12_day(20240603, 500, 96),
        "900",
    ]
    series = read_series(written("¶".join(lines)), resample="1h", gaps="zero")
    assert list(series) == approx([1] * 24 + [0] + [1] * 23 + [2] * 24)
    lines[2] = nem12_day(20240601, 500, 47)
    with pytest.raises(InputError, match=r"row 3: this is not valid NEM12: .* 48 values"):
        read_series(written("¶".join(lines)))


def workbook(tmp_path, rows, epoch=None):
    book = Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "data.xlsx")
    return tmp_path / "data.xlsx"


def test_formulas_without_stored_values_are_refused_and_another_column_can_be_named(tmp_path):
    rows = [[datetime(2024, 6, 3, hour), f"=C{hour + 2}/1000", 500] for hour in range(2)]
    path = workbook(tmp_path, [["time", "kW", "W"], *rows])
    for options in ({}, {"column": "kW"}):
        with pytest.raises(InputError, match='row 2: "kW" holds formulas without stored values'):
            read_series(path, **options)
    assert list(read_series(path, column="W")) == [0.5, 0.5]


def test_a_workbook_that_counts_days_from_1904(tmp_path):
    day = (datetime(2024, 6, 3) - datetime(1904, 1, 1)).days
    path = workbook(tmp_path, [["time", "kW"], [day, 1], [day + 1 / 24, 2]], CALENDAR_MAC_1904)
    assert read_series(path).index[0] == pd.Timestamp("2024-06-03", tz="UTC")
    rows = [[datetime(2024, 6, 3), end, 1] for end in (time(23), datetime(1904, 1, 2))]
    path = workbook(tmp_path, [["date", "time", "kW"], *rows], CALENDAR_MAC_1904)
    assert read_series(path).index[-1] == pd.Timestamp("2024-06-03 23:00", tz="UTC")


SPRING = "t,EUR/MWh¶2024-03-31 01:00,1¶2024-03-31 02:00,2¶2024-03-31 03:00,3"
AUTUMN = "t,kW¶2024-10-27 01:00,1¶2024-10-27 02:00,2¶2024-10-27 02:00,3¶2024-10-27 03:00,4"
BERLIN = {"timezone": "Europe/Berlin"}
QUARTERS = "t,kW¶2024-06-03 00:00,4¶2024-06-03 00:15,8¶2024-06-03 00:30,0¶2024-06-03 01:30,2"
TWO_KINDS = hourly("t,r,kW", "in,1", "in,3") + hourly("", "out,2", "out,4")
LOG = "¶".join(
    f"2024-06-03 {t},{n}"
    for n, t in enumerate(["00:00", "00:07", "00:18", "00:31", "00:48", "01:00"])
)
ADVICE = [
    (
        "t,kW¶01/02/2024 00:00,1¶01/02/2024 01:00,2",
        {},
        "Set day_first",
        {"day_first": True},
        [1, 2],
    ),
    ("t,a¶2024-01-01 00:00,1¶2024-01-01 00:30,2", {}, "Set unit", {"unit": "kWh"}, [2, 4]),
    (hourly("All in Wh¶t,a", 500, 0), {}, "mentions Wh. Set unit", {"unit": "Wh"}, [0.5, 0]),
    (hourly("t,mW", 2, 1), {}, "Set unit, and scale", {"unit": "W", "scale": 1e-3}, [2e-6, 1e-6]),
    (hourly("t,x/kWh", 20, 30), {}, "Set unit to", {"unit": "cents_per_kWh"}, [0.2, 0.3]),
    (hourly("t,kW", 1, 3), {"cumulative": True}, "needs unit", {"unit": "kWh"}, [2]),
    (
        "t;kW¶2024-01-01 00:00;1.234¶2024-01-01 01:00;2",
        {},
        "Set decimal",
        {"decimal": ","},
        [1234, 2],
    ),
    (hourly("t,kW", 1, "", 3), {}, "Set gaps to interpolate", {"gaps": "interpolate"}, [1, 2, 3]),
    (hourly("t,kW", 1, "", 3), {}, "or zero", {"gaps": "zero"}, [1, 0, 3]),
    (
        "t,kW¶2024-03-31 00:00,1¶2024-03-31 01:00,2¶2024-03-31 03:00,3",
        {},
        "set timezone",
        BERLIN,
        [1, 2, 3],
    ),
    (AUTUMN, {}, "set timezone", BERLIN, [1, 2, 3, 4]),
    (SPRING, BERLIN, r"as in \+01:00", {"timezone": "+01:00"}, [0.001, 0.002, 0.003]),
    (SPRING, BERLIN, "set skipped_hour: drop", {"skipped_hour": "drop"}, [0.001, 0.003]),
    (hourly("Time (CET),kW", 1, 2), {}, r"else to \+01:00", {"timezone": "+01:00"}, [1, 2]),
    (
        QUARTERS,
        {"resample": "30min", "end": "2024-06-03 01:30"},
        "set hold",
        {"hold": True},
        [6, 0, 0],
    ),
    (
        QUARTERS,
        {"step": "1h", "end": "2024-06-03 01:00"},
        "Check step",
        {"step": "15min", "gaps": "zero"},
        [4, 8, 0, 0],
    ),
    ("t,kWh¶" + LOG, {"resample": "1h"}, "Set cumulative", {"cumulative": True}, [5]),
    (
        hourly("t,kWh", 5, 6, 0, 1),
        {"cumulative": True},
        "set gaps",
        {"gaps": "interpolate"},
        [1, 1, 1],
    ),
    ("t,kWh¶2024-01-01 00:00,1", {}, "Set step", {"step": "30min"}, [2]),
    (hourly("t,a,b", "1,2", "3,4"), {}, 'one of "a", "b"', {"column": "b"}, [2, 4]),
    (hourly("t,a,b", "1,2", "3,4"), {}, "list of them", {"column": ["a", "b"]}, [3, 7]),
    (hourly("t,a,a", "1,2", "3,4"), {"column": "a"}, "Give its number", {"column": 3}, [2, 4]),
    (TWO_KINDS, {}, "with where", {"where": {"r": "out"}}, [2, 4]),
    (
        hourly("t,v,unit", "1,kWh", "2,kWh") + "¶2024-06-03 00:00,9,kvarh",
        {},
        "with where",
        {"where": {"unit": "kWh"}},
        [1, 2],
    ),
    (
        hourly("In¶t,kW", 1, 2) + "¶" + hourly("Out¶t,kW", 3, 4),
        {},
        "Set table",
        {"table": "out"},
        [3, 4],
    ),
    ("a,kW¶x,2¶x,4", {}, "set start and step", {"start": "2024-06-03", "step": "1h"}, [2, 4]),
    (
        hourly("t,kW", 1, 2),
        {"end": "2024-06-04"},
        "Change the time span",
        {"end": "2024-06-03 01:00"},
        [1],
    ),
    (hourly("t,kW", 1, 2), {"sheet": "a"}, "leave out sheet", {"sheet": None}, [1, 2]),
]


@pytest.mark.parametrize(("text", "options", "advice", "cure", "values"), ADVICE, ids=range(28))
def test_following_a_messages_advice_gives_the_right_values(
    written, text, options, advice, cure, values
):
    with pytest.raises(InputError, match=advice):
        read_series(written(text), **options)
    assert list(read_series(written(text), **options | cure)) == approx(values)


def warnings_for(written, device, header, values, name="a", **options):
    source = {"file": written(hourly(header, *values)), **options}
    notes = load_scenario(scenario([member(name, device(source))])).notes
    return " ".join(note for note in notes if note.startswith("Warning"))


def test_what_is_implausible_is_doubted_until_a_key_confirms_it(written):
    assert "uses 12,000 kWh a day" in warnings_for(written, load, "t,kW", [500] * 24)
    assert "as W 12 kWh" in warnings_for(written, load, "t,value", [500] * 24)
    assert "only 0.012 kWh a day" in warnings_for(written, load, "t,W", [0.5] * 24, "home-1")
    assert not warnings_for(written, load, "t,kW", [500] * 24, unit="kW")
    evening = [0] * 16 + [1] * 4 + [0] * 4
    assert "centred on 18:00" in warnings_for(written, pv, "t,kW", evening)
    assert not warnings_for(written, pv, "t,kW", evening, timezone="UTC")
    assert "running total they give 23 kWh" in warnings_for(written, load, "t,kWh", range(24))
    assert not warnings_for(written, load, "t,kWh", range(24), cumulative=False)


@pytest.mark.parametrize(
    ("text", "minutes"),
    [
        ("+01:00", 60),
        ("-0330", -210),
        ("+5:30", 330),
        ("UTC-5", -300),
        ("GMT+10", 600),
        ("+10", 600),
    ],
)
def test_an_offset_means_the_same_in_an_option_a_stamp_and_a_header(written, text, minutes):
    assert offset_of(text).total_seconds() == 60 * minutes
    expected = pd.Timestamp("2024-06-03", tz="UTC") - pd.Timedelta(minutes=minutes)
    stamped = f"t,kW¶2024-06-03 00:00 {text},1¶2024-06-03 01:00 {text},1"
    assert read_series(written(stamped)).index[0] == expected
    assert read_series(written(hourly("t,kW", 1, 1)), timezone=text).index[0] == expected
    assert zone_in(f"Time (UTC{text.lstrip('UTCGM')})") == fixed_zone(text)


def test_long_lists_read_as_the_parser_would_read_them():
    numbers = ",\n   ".join(["1, 2.5, -3e2"] * 100)
    text = f"a: [{numbers}]\nb: '[{numbers}]'\nc: {{d: 1}}"
    for data in (parse(text, "x"), parse(text.replace("b: '", "b: ").replace("]'", "]"), "x")):
        assert data["a"] == [1, 2.5, -300] * 100 and data.lines["c"] == 201
    assert parse(text, "x")["b"].startswith("[1, 2.5")
    assert parse(f"a: [{numbers}, .5, 007]", "x")["a"][-2:] == [0.5, "007"]


def test_a_list_past_the_limit_is_refused_before_it_is_parsed(monkeypatch):
    monkeypatch.setattr("simulator.scenario.text.document._parse", None)
    with pytest.raises(InputError, match="passes the limit of 5,000,000 values"):
        parse("a: [" + "1," * 5_100_000 + "]", "x")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this cap")
def test_under_a_cap_on_memory_a_scenario_says_what_it_would_need():
    import resource

    done = subprocess.run(
        [sys.executable, "-m", "experiments", "check", FILES / "too_large_for_memory.yaml"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and "need at least 3.3 GB of memory" in done.stderr

from datetime import datetime, time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook
from pytest import approx

from simulator import InputError, load_scenario, read_series
from simulator.reading import library
from simulator.reading.parsing.units import stated_unit
from tests.invented import load, member, scenario


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Verbrauch in Wh", "Wh"),
        ("load_kw", "kW"),
        ("P (W)", "W"),
        ("price_eur_mwh", "per_MWh"),
        ("ct/kWh", "cents_per_kWh"),
        ("Unit rate (p/kWh)", "cents_per_kWh"),
        ("PV 5 kW roof", None),
        ("G (W/m2)", None),
        ("kwh_day", "kWh"),
        ("power", None),
    ],
)
def test_units_in_headers(header, unit):
    assert stated_unit(header) == unit


def test_a_workbook_with_titles_typed_cells_and_two_sheets(tmp_path):
    book = Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("Data")
    for row in (["From", datetime(2024, 1, 1)], [], ["Day", "Time", "Use (kW)"]):
        sheet.append(row)
    sheet.append([datetime(2024, 1, 1), time(0, 15), 1.234])
    sheet.append([datetime(2024, 1, 1), time(0, 30), "2.5"])
    book.save(tmp_path / "data.xlsx")
    series = read_series(tmp_path / "data.xlsx", sheet="data", stamp="end")
    assert (series.index[0].isoformat(), list(series)) == (
        "2024-01-01T00:00:00+00:00",
        [1.234, 2.5],
    )
    with pytest.raises(InputError, match="Set sheet to one of: Sheet, Data"):
        read_series(tmp_path / "data.xlsx")


def test_parquet_files_by_a_pattern_keep_their_zone_and_may_overlap(tmp_path):
    frame = pd.DataFrame(
        {"kW": [1.125, 2, 3, 4]},
        pd.date_range("2024-10-27 01:00", periods=4, freq="h", tz="Europe/Berlin"),
    )
    frame[:3].to_parquet(tmp_path / "b.parquet"), frame[2:].to_parquet(tmp_path / "a.parquet")
    series = read_series(tmp_path / "*.parquet")
    assert (series.index[0], list(series)) == (frame.index[0], [1.125, 2, 3, 4])


def test_a_file_is_parsed_once_and_what_was_assumed_is_noted(tmp_path, monkeypatch):
    (tmp_path / "d.csv").write_text("t,a,b\n2024-06-03 00:00,1,\n2024-06-03 01:00,2,40\n")
    parsed, parse = [], library.read_cells
    monkeypatch.setattr(library, "read_cells", lambda *given: parsed.append(given) or parse(*given))
    file = {"file": str(tmp_path / "d.csv"), "gaps": "zero"}
    members = [member(name, load(file | {"column": name}), count=5) for name in "ab"]
    notes = " ".join(load_scenario(scenario(members, slots=2)).notes)
    assert len(parsed) == 1
    assert (
        "taken as kW" in notes
        and "taken as UTC" in notes
        and "1 h of gaps were filled with zero" in notes
    )
    with pytest.raises(InputError, match="Set unit to per_MWh"):
        load_scenario(scenario(members, slots=2, buy=file | {"column": "b"}))


@given(
    seed=st.integers(0, 999),
    start=st.sampled_from(["2024-03-30", "2024-10-26", "2024-01-12"]),
    minutes=st.sampled_from([15, 30, 60]),
    marks=st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", ","), ("|", "."), (",", ",")]
    ),
    date=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%Y/%m/%d", "%d %b %Y"]),
    clock=st.sampled_from(["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S%z"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    unit=st.sampled_from(
        [("kW", 1, False), ("W", 1000, False), ("kWh", 1, True), ("Wh", 1000, True)]
    ),
    stamp=st.sampled_from(["start", "end"]),
    extras=st.sets(
        st.sampled_from(["title", "footer", "apart", "reversed", "padded", "thousands", "blank"])
    ),
    unit_place=st.sampled_from(["header", "header", "cells", "row", "remark"]),
    layout=st.sets(st.sampled_from(["quoted", "second table", "weekday", "zone in remark"])),
)
def test_a_series_written_in_a_random_dialect_reads_back(
    tmp_path_factory,
    seed,
    start,
    minutes,
    marks,
    date,
    clock,
    encoding,
    unit,
    stamp,
    extras,
    unit_place,
    layout,
):
    (separator, decimal), (name, factor, energy) = marks, unit
    times = pd.date_range(
        start, periods=3 * 1440 // minutes, freq=f"{minutes}min", tz="Europe/Berlin"
    )
    power = np.random.default_rng(seed).uniform(0, 9, len(times)).round(2)
    rows = []
    for moment, kw in zip(
        times + pd.Timedelta(minutes=minutes * (stamp == "end")), power, strict=True
    ):
        text = format(
            kw * factor * (minutes / 60 if energy else 1),
            ",.4f" if "thousands" in extras else ".4f",
        )
        text = text.translate(str.maketrans(".,", ",.")) if decimal == "," else text
        joint = separator if "apart" in extras and "%z" not in clock else " "
        text += f" {name}" * (unit_place == "cells")
        text = f" {text} " if "padded" in extras else text
        rows.append(
            moment.strftime("%A " * ("weekday" in layout) + date + joint + clock)
            + separator
            + (f'"{text}"' if separator in text else text)
        )
    times_named = ["Tag", "Zeit"] if joint == separator else ["Zeit"]
    header = [separator.join([*times_named, "Zähler" + f" ({name})" * (unit_place == "header")])]
    header += [separator * len(times_named) + f"[{name}]"] * (unit_place == "row")
    remarks = ["Export vom 01.02.2025", ""] * ("title" in extras)
    remarks += [f"Einheit: {name}"] * (unit_place == "remark")
    remarks += ["Zeitzone: Europe/Berlin"] * ("zone in remark" in layout)
    lines = [*remarks, *header, *rows[:: -1 if "reversed" in extras else 1]]
    options = {} if "zone in remark" in layout else {"timezone": "Europe/Berlin"}
    if "second table" in layout:
        lines += ["Einspeisung", separator.join([*times_named, "Anlage (kW)"]), *rows[:5]]
        options["table"] = 1
    lines += [f"Summe{separator}12"] * ("footer" in extras)
    if "quoted" in layout:
        lines = ['"' + line.replace('"', '""') + '"' for line in lines]
    path = tmp_path_factory.mktemp("dialect") / "data.txt"
    path.write_bytes(("\r\n\r\n" if "blank" in extras else "\n").join(lines).encode(encoding))
    series = read_series(path, column="zähler", stamp=stamp, **options)
    assert list(series.index) == list(times)
    assert series.to_numpy() == approx(power)


def two_rows(tmp_path, header, first="2024-01-01 00:00,2", second="2024-01-01 00:30,2", **options):
    (tmp_path / "data.csv").write_text(f"{header}\n{first}\n{second}\n", encoding="utf-8")
    return read_series(tmp_path / "data.csv", **options)


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("kW h", 4),
        ("kW·h", 4),
        ("kW-hr", 4),
        ("usedKwh", 4),
        ("Rp./kWh", 0.02),
        ("eurocent/kWh", 0.02),
    ],
)
def test_unusual_ways_to_write_a_unit(tmp_path, header, value):
    assert list(two_rows(tmp_path, f"time,{header}")) == approx([value] * 2)


def test_any_column_may_hold_the_unit(tmp_path):
    rows = [f"2024-01-01T00:{minute}Z,Import (kWh),2" for minute in ("00", "30")]
    assert list(two_rows(tmp_path, "time,kind,value", *rows)) == [4, 4]


@pytest.mark.parametrize(
    ("header", "rows", "start"),
    [
        ("Date (GMT+1),kW", (), "2023-12-31 23:00"),
        (
            "Year,Month,Day,Hour,Minute,kW",
            ("2024,1,2,3,0,2", "2024,1,2,3,30,2"),
            "2024-01-02 03:00",
        ),
        ("time,kW", ("2024-01-01 00:00:03,2", "2024-01-01 00:29:58,2"), "2024-01-01 00:00"),
    ],
)
def test_unusual_ways_to_write_a_time(tmp_path, header, rows, start):
    series = two_rows(tmp_path, header, *rows)
    assert list(series.index) == list(pd.date_range(start, periods=2, freq="30min", tz="UTC"))


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("time,mW", (), "may be meant for MW"),
        ("Start (CET),kW", (), "its header says CET"),
        ("time,bani/kWh", ("2024-01-01 00:00,45", "2024-01-01 01:00,45"), "a lot for a kWh"),
        ("Readings (W)\ntime,value", ("2024-01-01T00:00Z,2", "2024-01-01T01:00Z,2"), "mentions W"),
    ],
)
def test_a_doubtful_unit_or_zone_is_asked_about(tmp_path, header, rows, cause):
    with pytest.raises(InputError, match=cause):
        two_rows(tmp_path, header, *rows)


def test_a_running_total_that_is_not_declared_is_noted(tmp_path):
    rows = [f"2024-01-01 {hour:02}:00,{1000 + hour}" for hour in range(24)]
    notes = two_rows(tmp_path, "time,kWh", "\n".join(rows), "").attrs["notes"]
    assert any("set cumulative" in note for note in notes)

"""Every value in these files is invented."""

import pandas as pd
import pytest
from pytest import approx

from simulator import InputError, read_series

BERLIN = {"timezone": "Europe/Berlin"}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "data.csv").write_text(text.replace("¶", "\n"), encoding="utf-8")
        return read_series(tmp_path / "data.csv", **options)

    return read


def wide(labels, *rows):
    return "\n".join(
        [
            f"A title,,\nCustomer,Kind,date,{','.join(labels)}",
            *(f"{r},{','.join(['1'] * 24)}," for r in rows),
        ]
    )


ENDS = [f"{(hour + 1) % 24}:00" for hour in range(24)]


@pytest.mark.parametrize(
    ("text", "options", "first", "values"),
    [
        (
            "time,kW¶2024-01-01T00:00+01:00,1¶2024-01-01T01:00+01:00,2",
            {},
            "2023-12-31 23:00",
            [1, 2],
        ),
        ("2024-01-01 00:00\t1,5¶2024-01-01 01:00\t1.200,5", {}, "2024-01-01 00:00", [1.5, 1200.5]),
        (
            't,a¶2024-01-01 00:00,"1,200.5"¶2024-01-01 01:00," 7 "',
            {},
            "2024-01-01 00:00",
            [1200.5, 7],
        ),
        (
            "sep=;¶t;Wh¶¶13.01.24 00:00;500¶;¶13.01.24 00:30;250¶Sum;750",
            {},
            "2024-01-13 00:00",
            [1, 0.5],
        ),
        ("t,kW¶1/13/2024 11:00 PM,1¶1/14/2024 12:00 AM,2", {}, "2024-01-13 23:00", [1, 2]),
        ("t,kW¶02-Jan-2024 05:00,1¶02-Jan-2024 06:00,2", {}, "2024-01-02 05:00", [1, 2]),
        ("t,kW¶2024-01-01 01:00,2¶2024-01-01 00:00,1", {}, "2024-01-01 00:00", [1, 2]),
        ("t,kW¶2024-01-01 23:00,1¶2024-01-01 24:00,2", {}, "2024-01-01 22:00", [1, 2]),
        (
            "d,t,kW¶2024-01-01,22:00,1¶2024-01-01,23:00,2¶2024-01-01,00:00,3",
            {},
            "2024-01-01 21:00",
            [1, 2, 3],
        ),
        (
            "d,t,kW¶2024-01-01,00:00-00:30,1¶2024-01-01,00:30-01:00,2",
            {},
            "2024-01-01 00:00",
            [1, 2],
        ),
        ("Interval end,kW¶2024-01-01 05:00,1¶2024-01-01 06:00,2", {}, "2024-01-01 04:00", [1, 2]),
        ("timestamp,kW¶1704067200,1¶1704070800,2", {}, "2024-01-01 00:00", [1, 2]),
        ("date,hour,kW¶2024-01-01,1,5¶2024-01-01,2,6", {}, "2024-01-01 00:00", [5, 6]),
        (
            "time  load¶2024-01-01 00:00   1.5¶2024-01-01 01:00   2",
            {"column": "LOAD"},
            "2024-01-01 00:00",
            [1.5, 2],
        ),
        (
            "t,a,b¶,W,kW¶2024-01-01 00:00,100,9¶2024-01-01 01:00,200,9",
            {"column": "a"},
            "2024-01-01 00:00",
            [0.1, 0.2],
        ),
        (
            "Slope: 3¶¶time,P,G¶20240101:0010,500,1¶20240101:0110,0,2¶¶P: power (W)",
            {"column": "P"},
            "2024-01-01 00:00",
            [0.5, 0],
        ),
        (
            "t;Preis [€/MWh];x¶13.01.2024 00:00;-5,5;-¶13.01.2024 01:00;1.000,0;-",
            {"column": "preis"},
            "2024-01-13 00:00",
            [-0.0055, 1],
        ),
        (
            "t,KWH/hh¶2024-01-01 00:00, 1 ¶2024-01-01 00:00, 1 ¶2024-01-01 00:07,Null¶2024-01-01 "
            "00:30,2¶2024-01-01 01:00,3",
            {},
            "2024-01-01 00:00",
            [2, 4, 6],
        ),
        (
            "t,kWh¶2024-01-01 00:00,¶2024-01-01 01:00,10¶2024-01-01 02:00,12¶2024-01-01 03:00,17",
            {"cumulative": True},
            "2024-01-01 01:00",
            [2, 5],
        ),
        (
            "t,kWh¶2024-01-01 00:00,1¶2024-01-01 01:00,2¶2024-01-01 04:00,11¶2024-01-01 05:00,11",
            {"cumulative": True, "gaps": "interpolate"},
            "2024-01-01 00:00",
            [1, 3, 3, 3, 0],
        ),
        (
            "t,kW¶2024-01-01 00:00,1¶2024-01-01 01:00,¶2024-01-01 02:00,5",
            {"gaps": "interpolate"},
            "2024-01-01 00:00",
            [1, 3, 5],
        ),
        (
            "t,kW¶2024-01-01 00:00,1¶2024-01-01 01:00,2¶2024-01-01 03:00,5",
            {"gaps": "zero"},
            "2024-01-01 00:00",
            [1, 2, 0, 5],
        ),
        (
            "t,kWh¶2024-01-01 00:00,2¶2024-01-01 01:00,4",
            {"resample": "30min"},
            "2024-01-01 00:00",
            [2, 2, 4, 4],
        ),
        (
            "t,kWh¶2024-01-01 00:00,2¶2024-01-01 00:30,4",
            {"resample": "1h", "scale": 2},
            "2024-01-01 00:00",
            [12],
        ),
        ("d,kWh¶2024-01-13,24¶2024-01-14,48", {}, "2024-01-13 00:00", [1] * 24 + [2] * 24),
        (
            wide(ENDS, "1,GC,1/07/2024", "1,GG,1/07/2024", "1,GC,2/07/2024"),
            {"where": {"kind": "gc"}},
            "2024-07-01 00:00",
            [1] * 48,
        ),
        (
            wide(ENDS, "1,GC,13/07/2024", "2,GC,13/07/2024"),
            {"where": {"Kind": "GC"}},
            "2024-07-13 00:00",
            [2] * 24,
        ),
        (
            "t;Register;V;Unit;Status¶2024-01-01 00:00;Night;;kWh;No consumption¶2024-01-01 "
            "00:00;Out;9,0;kWh;Read¶2024-01-01 00:15;Day;0,5;kWh;Read",
            {"where": {"Register": ["Day", "Night"]}},
            "2024-01-01 00:00",
            [0, 2],
        ),
    ],
    ids=range(28),
)
def test_each_form(read, text, options, first, values):
    series = read(text, **options)
    assert (f"{series.index[0]:%Y-%m-%d %H:%M}", list(series)) == (first, approx(values))


@pytest.mark.parametrize(
    ("day", "rows", "options", "values"),
    [
        ("03-31", "01:00,1 03:00,2 04:00,3", {}, [1, 2, 3]),
        ("03-31", "01:00,1 02:00, 03:00,2", {}, [1, 2]),
        ("03-31", "01:00,1 02:00,0 03:00,2", {}, [1, 2]),
        ("03-31", "01:00,1 02:00,5 03:00,2", {}, [1, 7]),
        ("03-31", "01:00,1 03:00,2 04:00,3", {"stamp": "end"}, [1, 2, 3]),
        ("03-31", "01:00,1 02:00,2 04:00,3", {"stamp": "end"}, [1, 2, 3]),
        ("10-27", "01:00,1 02:00,2 02:00,3 03:00,4", {}, [1, 2, 3, 4]),
        ("10-27", "01:00,1 02:00,2 02:00,2 03:00,4", {}, [1, 2, 2, 4]),
        ("10-27", "03:00,4 02:00,3 02:00,2 01:00,1", {}, [1, 2, 3, 4]),
        ("10-27", "01:00,1 02:00,6 03:00,4", {}, [1, 3, 3, 4]),
        ("10-27", "01:00,1 02:00,6 03:00,4", {"unit": "per_kWh"}, [1, 6, 6, 4]),
        ("10-27", "01:30,1 02:00,2 02:00,4 02:30,3 02:30,5", {}, [2, 4, 6, 8, 10]),
        ("10-27", "01:00,1 02:00,2 02:00,3 03:00,4 04:00,5", {"stamp": "end"}, [1, 2, 3, 4, 5]),
        ("10-27", "01:00,1 02:00,2 03:00,3 03:00,4 04:00,5", {"stamp": "end"}, [1, 2, 3, 4, 5]),
        ("10-27", "02:00(CEST),1 02:00(CET),2 03:00,3", {}, [1, 2, 3]),
        ("10-27", "01:00,1 02:00,2 02:00,4 03:00,8", {"cumulative": True}, [1, 2, 4]),
    ],
)
def test_each_way_to_write_a_change_of_the_clock(read, day, rows, options, values):
    text = "t,kWh\n" + "".join(f"2024-{day} {row}\n" for row in rows.split())
    assert list(read(text, **BERLIN, **options)) == approx(values)


def test_a_range_names_its_zone_in_the_header(read):
    spans = ["01:00 - 26.03.2017 02:00", "02:00 - 26.03.2017 03:00", "03:00 - 26.03.2017 04:00"]
    rows = [
        f'"26.03.2017 {span}","{value}","EUR"'
        for span, value in zip(spans, ("10", "", "30"), strict=True)
    ]
    series = read("\n".join(['"MTU (CET/CEST)","Price [EUR/MWh]","Currency","BZN"', *rows]))
    assert (series.index[0].isoformat(), list(series)) == (
        "2017-03-26T01:00:00+01:00",
        [0.01, 0.03],
    )


def test_a_file_may_change_its_step(read):
    times = pd.date_range("2024-01-01", periods=48, freq="h").union(
        pd.date_range("2024-01-03", periods=96, freq="15min")
    )
    series = read(pd.DataFrame({"t": times, "kWh": 1}).to_csv(index=False), resample="1h")
    assert list(series) == approx([1] * 48 + [4] * 24)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("t,kW¶01/02/2024 00:00,1¶01/02/2024 01:00,2", {}, "row 2: .*Set day_first"),
        ("t,a¶2024-01-01 00:00,1¶2024-01-01 00:30,2", {}, "row 2: no unit is stated.*Set unit"),
        ("t;kW¶2024-01-01 00:00;1.234¶2024-01-01 01:00;2", {}, "row 2: .*Set decimal"),
        (
            "t;kW¶2024-01-01 00:00;1,5¶2024-01-01 01:00;2.5",
            {},
            "row 2: .*where the decimal mark is",
        ),
        (
            "t,kW¶2024-01-01 00:00,1¶2024-01-01 01:00,1¶2024-01-01 03:00,2",
            {},
            "row 3: .*gap from 2024-01-01 02:00.*Set gaps",
        ),
        (
            "t,kW¶2024-01-01 00:00,1¶2024-01-01 01:00,2¶2024-01-01 01:00,3",
            {},
            "row 4: .*repeated with another value.*where",
        ),
        (
            "t,kW¶2024-01-01 00:00,1¶2024-01-01 01:00,x7¶2024-01-01 02:00,3",
            {"gaps": "zero"},
            'row 3: "x7" is not a number',
        ),
        ("t,kW¶2024-01-01 00:00,1¶oops,2¶2024-01-01 02:00,3", {}, 'row 3: "oops" is not a date'),
        ("t,kW¶2024-02-29 00:00,1¶2024-02-30 00:00,2", {}, "row 3: .*no possible date"),
        ("t,kW¶2024-01-01 00:00,1¶2024-01-01 25:00,2", {}, "row 3: .*no possible time"),
        (
            "t,kW¶2024-01-01 00:00,1,5¶2024-01-01 01:00,2,5",
            {},
            "row 2: it has more fields than the header",
        ),
        (
            "t,a,b,c¶2024-01-01 00:00,1,2,3¶2024-01-01 01:00,2,3¶2024-01-01 02:00,1,2,3",
            {"column": "b"},
            "row 3: it has 3 fields",
        ),
        ("t,a,b¶2024-01-01 00:00,1,2¶2024-01-01 01:00,2,3", {}, 'set column to one of "a", "b"'),
        (
            "t,load_58¶2024-01-01 00:00,1¶2024-01-01 01:00,2",
            {"column": "load_5"},
            'no column "load_5". Did you mean',
        ),
        (
            "t,r,kW¶2024-01-01 00:00,in,1¶2024-01-01 00:00,out,2¶2024-01-01 01:00,in,1¶"
            "2024-01-01 01:00,out,2",
            {},
            'differ in "r".*where',
        ),
        (
            "t,r,kW¶2024-01-01 00:00,in,1¶2024-01-01 01:00,in,2",
            {"where": {"r": "inn"}},
            'no row has "inn"',
        ),
        (
            "t,kWh¶2024-01-01 00:00,5¶2024-01-01 01:00,4¶2024-01-01 02:00,6",
            {"cumulative": True, "start": "2024-01-01"},
            "row 3: the running total falls",
        ),
        (
            "t,EUR/MWh¶2024-03-31 01:00,1¶2024-03-31 02:00,2¶2024-03-31 03:00,2",
            BERLIN,
            "row 3: .*does not exist.*set timezone",
        ),
        ("t,kW¶2024-01-01 00:00 IST,1¶2024-01-01 01:00 IST,2", {}, "row 2: the zone"),
        ("t,kW¶2024-01-01 00:00,1", {}, "Set step"),
        ("a,b¶1,2¶3,4", {}, "no column holds dates"),
        ("", {}, "nothing in it"),
        ("PK\x03\x04 broken", {}, "no readable .xlsx"),
    ],
    ids=range(23),
)
def test_what_is_ambiguous_or_missing_names_the_file_the_row_and_the_cure(
    read, text, options, cause
):
    with pytest.raises(InputError, match=rf"data\.csv.*{cause}"):
        read(text, **options)


@pytest.mark.parametrize(
    "counts",
    [("45292,5", "45292,54167"), ("1704110400", "1704114000"), ("1704110400000", "1704114000000")],
)
def test_time_may_be_a_count_of_days_or_of_seconds(read, counts):
    series = read(f"time;kW¶{counts[0]};1¶{counts[1]};2")
    assert series.to_dict() == {
        pd.Timestamp("2024-01-01 12:00Z"): 1,
        pd.Timestamp("2024-01-01 13:00Z"): 2,
    }

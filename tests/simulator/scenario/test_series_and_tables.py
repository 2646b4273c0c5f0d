"""Series that follow the calendar, members from a table, and statements."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from experiments import statements
from simulator import InputError, load_scenario, simulate
from tests.invented import car, case, costs, load, member, pv, scenario

WEEKEND = {"schedule": [{"days": "weekend", "value": 0.1}, {"value": 0.3}]}


def buy(series, start="2024-06-03", days=7, **keys):
    data = scenario([member("a", load(1))], days=days, buy=series, **keys)
    return load_scenario(data, {"time.start": start, "time.timezone": "Europe/Berlin"}).run.buy


def test_weekends_are_cheaper():
    assert case("bill-weekend").summary()["cost"] == approx(81.6)


def test_the_first_entry_that_matches_gives_any_series():
    night = {"periods": {"00:00": 1, "12:00": 2}}
    schedule = [{"months": ["jul"], "days": ["mon"], "value": night}, {"months": 7, "value": 3}]
    prices = buy({"schedule": [*schedule, {"value": 4}]}, "2024-06-30", 3)
    assert prices[::12].tolist() == [4, 4, 1, 2, 3, 3]


@pytest.mark.parametrize(("holidays", "cheap"), [("DE", []), ("DE-BY", [3]), (["2024-05-28"], [1])])
def test_holidays_count_as_sundays_in_schedules_and_trips(holidays, cheap):
    """Corpus Christi, on Thursday 30 May 2024, is a holiday in Bavaria."""
    prices = buy(WEEKEND, "2024-05-27", 5, holidays=holidays)
    assert np.flatnonzero(prices[::24] == 0.1).tolist() == cheap
    commuter = car(10, charge_efficiency=1)
    commuter["trips"][0]["days"] = "weekdays"
    data = scenario([member("a", commuter)], days=5, holidays=holidays)
    results = simulate(load_scenario(data, {"time.start": "2024-05-27"}))
    assert results.summary()["cost"] == approx(3 * (5 - len(cheap)))


def test_a_week_s_list_repeats_by_weekday_and_clock_time():
    """From a Saturday, through the Sunday on which 02:00 is skipped."""
    prices = buy(list(range(168)), "2024-03-30", 3)
    assert prices.tolist() == [*range(120, 146), *range(147, 168), *range(24)]


def test_a_spot_price_is_scaled_raised_clipped_and_added_to(tmp_path):
    times = pd.date_range("2024-06-03", periods=24, freq="h", name="time")
    pd.DataFrame({"EUR/MWh": [-300, 100] * 12}, times).to_csv(tmp_path / "spot.csv")
    spot = {"file": str(tmp_path / "spot.csv"), "scale": 1.19, "offset": 0.2, "clip": [0, None]}
    assert buy(spot, days=1)[:2] == approx([0, 0.319])
    assert buy({"sum": [0.01, spot, WEEKEND]}, days=1)[:2] == approx([0.31, 0.629])
    data = scenario([member("a", load(1))])
    data["tariff"]["charges"] = {"levy": {"grid": spot, "community": spot}}
    assert simulate(data).summary()["cost"] == approx(24 * 0.3 + 12 * 0.319)


@pytest.mark.parametrize(
    ("series", "keys", "message"),
    [
        (
            {"schedule": WEEKEND["schedule"][:1]},
            {},
            r"buy\.schedule: no entry covers 2024-06-03, a Monday",
        ),
        ({"schedule": [{"months": 13, "value": 1}]}, {}, r"schedule\[0\]\.months: expected months"),
        ({"sum": [1, {"periods": {"25:00": 1}}]}, {}, r"buy\.sum\[1\]\.periods"),
        (1, {"holidays": "XX"}, r'holidays: no holidays are known for "XX"'),
    ],
)
def test_a_faulty_series_is_refused_at_its_place(series, keys, message):
    with pytest.raises(InputError, match=message):
        buy(series, **keys)


def from_table(path, **changes):
    entry = member("$Name", load("$load"), pv("$sun"), table=str(path), tariff="$tariff") | changes
    return scenario([entry], "standalone", slots=1, tariffs={"budget": {"buy": 0.2}})


@pytest.mark.parametrize(
    "text",
    [
        "street,name,load,sun,tariff\nHigh 1,007,1.5,,\nLow 2,b,2,1,budget\n",
        "\ufeffOur members\n\nName;Load;Sun;Tariff;Street\n007;1,5;;;High 1\nb;2;1;budget;Low 2\n",
        None,
    ],
)
def test_each_row_makes_a_member_without_the_devices_whose_cells_are_empty(tmp_path, text):
    path = tmp_path / ("members.csv" if text else "members.xlsx")
    if text:
        path.write_text(text, encoding="utf-8")
    else:
        columns = {
            "name": ["007", "b"],
            "load": [1.5, 2],
            "sun": [None, 1],
            "tariff": [None, "budget"],
        }
        pd.DataFrame(columns).to_excel(path, index=False)
    results = simulate(from_table(path))
    assert costs(results) == approx({"007": 0.45, "b": 0.2})
    assert results.devices["device"].tolist() == ["load", "load", "pv"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,load,tariff\na,1,\n", r'pv, power: .*members\.csv has no column "sun"'),
        (
            "name,load,sun,tariff\na,1,,\nb,,-1,\n",
            r'"b", pv, power: .*members\.csv, row 3: must not',
        ),
        ("name,load,sun,tariff\na,1,,cheap\n", r'row 2: unknown tariff "cheap"'),
        ("name,load,sun,tariff\na,1,,\na,2,,\n", r'row 3: another member is named "a"'),
        ("name;load;sun;tariff\na;1.500;;\n", r'row 2: "1\.500" could be 1\.5 or 1500'),
        ("name,load,sun,tariff\na,1,5,2,budget\n", r"row 2: it has more fields"),
        ("name,load,sun,tariff\n", r"no rows"),
    ],
)
def test_a_faulty_table_is_refused_with_its_row(tmp_path, text, message):
    (tmp_path / "members.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(from_table(tmp_path / "members.csv"))


def test_each_member_gets_a_page_with_its_own_bill_alone(tmp_path):
    results = case("bill-itemised", {"members.seller.name": "../<b>Ann</b>"})
    seller, buyer = statements(results, tmp_path / "pages")
    assert {seller.parent, buyer.parent} == {tmp_path / "pages"}
    assert "<td>To pay</td><td>2.78</td>" in buyer.read_text("utf-8")
    assert "Ann" not in buyer.read_text("utf-8")
    assert "&lt;b&gt;Ann" in seller.read_text("utf-8") and "−0.48" in seller.read_text("utf-8")
    with pytest.raises(InputError, match="--force"):
        statements(results, tmp_path / "pages")

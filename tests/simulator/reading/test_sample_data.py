"""Real files, with the answers that their publishers' own totals and independent models give."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from simulator import load_scenario, read_series, simulate
from tests.invented import assert_balanced, costs, load, member, pv

AUSGRID = {"unit": "kWh", "timezone": "Australia/Sydney"}
FLUVIUS = {"column": "Volume", "timezone": "Europe/Brussels"}


def category(name):
    return AUSGRID | {"where": {"Consumption Category": name}}


@pytest.mark.parametrize(
    ("file", "options", "kwh"),
    [
        ("ausgrid/original_layout_customer1_3days.csv", category("GC"), 50.714),
        ("ausgrid/original_layout_customer1_3days.csv", category("CL"), 26.221),
        ("ausgrid/original_layout_customer1_3days.csv", category("GG"), 29.775),
        ("ausgrid/rebuilt_layout_customer12_2011-2012.csv", category("GC"), 5938.369),
        ("ausgrid/rebuilt_layout_customer12_2011-2012.csv", category("GG"), 1296.404),
        (
            "meters/fluvius_en_2023.csv",
            FLUVIUS | {"where": {"Register": ["Offtake Day", "Offtake Night"]}},
            1462.321,
        ),
        (
            "meters/fluvius_en_2023.csv",
            FLUVIUS | {"where": {"Register": ["Injection Day", "Injection Night"]}},
            124.93,
        ),
        (
            "meters/eredes_2023-12.xlsx",
            {"stamp": "end", "timezone": "Europe/Lisbon", "end": "2023-12-11"},
            237.539,
        ),
        (
            "meters/low_carbon_london_MAC000002.csv",
            {"start": "2013-01-01", "end": "2013-02-01"},
            359.872,
        ),
        (
            "meters/opsd_residential4_60min.csv",
            {
                "column": "DE_KN_residential4_pv",
                "cumulative": True,
                "start": "2016-06-01",
                "end": "2016-07-01",
            },
            1359.5,
        ),
        (
            "pv/pvgis_hourly_2018-2020.csv",
            {"column": "P", "start": "2019-01-01", "end": "2020-01-01"},
            1358.271,
        ),
    ],
)
def test_energy(sample_data, file, options, kwh):
    series = read_series(sample_data / file, **options)
    assert series.sum() * series.attrs["hours"] == approx(kwh, abs=5e-4)
    assert "fluvius" not in file or len(series) == 6820


@pytest.mark.parametrize(
    ("file", "options", "slots", "mean"),
    [
        ("aemo/*.csv", {"column": "RRP", "unit": "per_MWh", "timezone": "+10:00"}, 17520, 0.055102),
        ("prices/entsoe_old_layout_2017.csv", {}, 8760, 0.034189),
        ("prices/entsoe_new_layout_2024.csv", {}, 8784, 0.045570),
        (
            "prices/smard_2024_hourly.csv",
            {"column": "Deutschland/Luxemburg", "timezone": "Europe/Berlin"},
            8784,
            0.078512,
        ),
    ],
)
def test_prices(sample_data, file, options, slots, mean):
    series = read_series(sample_data / file, **options)
    assert (len(series), series.mean()) == (slots, approx(mean, abs=5e-7))


@pytest.mark.slow
def test_the_raw_files_give_the_tidy_year_but_for_the_repeated_hour(sample_data):
    tidy, homes = pd.read_csv(sample_data / "sydney_year.csv"), (5, 13, 50, 58, 158, 286, 292, 297)
    meters = {"file": sample_data / "ausgrid/gc_gg_8homes_hourly_2012-2013.csv", "unit": "kWh"}
    spot = {
        "file": sample_data / "aemo/*.csv",
        "column": "RRP",
        "unit": "per_MWh",
        "timezone": "+10:00",
    }
    members = [
        member(n, load(meters | {"column": f"{n}_GC"}), pv(meters | {"column": f"{n}_GG"}))
        for n in homes
    ]
    time = {"start": "2012-07-01", "days": 365, "timezone": "Australia/Sydney"}
    loaded = load_scenario(
        {"time": time, "tariff": {"buy": spot}, "market": "marginal", "members": members}
    )
    halved = np.where(tidy["time"].str.startswith("2013-04-07T02"), 0.5, 1)
    assert loaded.run.buy == approx(tidy["spot"].to_numpy(), abs=1e-6)
    for home in loaded.members:
        for device in home.devices:
            assert device.power == approx(tidy[f"{device.kind}_{home.name}"].to_numpy() * halved)


def known_case(sample_data, name, overrides=None):
    path = sample_data.parent / "cases" / f"{name}.yaml"
    if not path.exists():
        pytest.skip("the cases that use the sample data are not beside it")
    return simulate(load_scenario(path, overrides))


@pytest.mark.slow
def test_a_year_in_sydney_under_marginal_prices(sample_data):
    results = known_case(sample_data, "marginal-sydney-year")
    totals, alone = results.summary(), costs(results, "standalone_cost")
    assert [totals["cost"], totals["standalone_cost"]] == approx([7883.24, 9219.25], abs=5e-3)
    assert [alone["home-13"], alone["home-58"]] == approx([660.70, 2397.56], abs=5e-3)
    assert results.bills["gain"].min() > -1e-6
    assert_balanced(results)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["central", "admm"])
@pytest.mark.parametrize(
    ("name", "options", "objective"),
    [
        ("sydney-week", {}, 71.707),
        ("sydney-week", {"import_penalty": 0.3, "export_penalty": 0.3}, 100.115),
        ("sydney-week", {"max_importer_penalty": 0.5}, 76.819),
        ("sydney-week", {"peak_penalty": 0.5}, 85.664),
        ("three-neighbourhoods", {}, 81.028),
    ],
)
def test_a_week_in_sydney_as_a_collective(sample_data, method, name, options, objective):
    overrides = {f"market.{key}": value for key, value in (options | {"method": method}).items()}
    results = known_case(sample_data, f"collective-{name}", overrides)
    assert results.clearings["objective"].sum() == approx(objective, abs=5e-4)
    assert results.summary()["standalone_cost"] == approx(139.515, abs=5e-4)
    assert_balanced(results)

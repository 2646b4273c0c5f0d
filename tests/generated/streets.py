"""Seeded streets of cars, heat pumps and batteries, on a feeder that is only just strong enough."""

import numpy as np

from simulator import simulate
from tests.invented import battery, load, member, pv, scenario


def _car(rng):
    leave, back = [("06:00", "20:00"), ("08:00", "17:00"), ("21:00", "05:00")][rng.integers(3)]
    trip = {"leave": leave, "back": back, "kwh": rng.uniform(8, 35)}
    trip |= {"ready_kwh": 50} if rng.random() < 0.3 else {}
    sizes = {"capacity_kwh": 70, "power_kw": 11, "initial_kwh": rng.uniform(5, 35)}
    return {"type": "ev", "trips": [trip], "discharge_kw": rng.choice([0, 0, 5]).item()} | sizes


def _heat_pump(rng):
    """Some must fill their tanks before the evening."""
    heat = {"00:00": rng.uniform(1, 5), "18:00": rng.uniform(4, 11), "21:00": rng.uniform(1, 5)}
    return {
        "type": "heat_pump",
        "max_kw": 3,
        "cop": 3,
        "tank_kwh": 12,
        "heat_kw": {"periods": heat},
    }


def _home(rng, name):
    demand = {"00:00": rng.uniform(0.1, 0.6), "17:00": rng.uniform(0.3, 2.5)}
    devices = [load({"periods": demand})]
    devices += [_car(rng)] if rng.random() < 0.5 else []
    devices += [_heat_pump(rng)] if rng.random() < 0.4 else []
    devices += [battery(rng.uniform(4, 12), 5)] if rng.random() < 0.6 else []
    devices += [pv({"periods": {"10:00": 0.3, "15:00": 0}})] if rng.random() < 0.3 else []
    return member(name, *devices, bus=int(rng.integers(2, 4)))


def street(seed, **keys):
    """A scenario whose first line is 2 to 30 % stronger than its run without control needs."""
    rng = np.random.default_rng(seed)
    members = [_home(rng, f"m{number}") for number in range(rng.integers(3, 7))]
    buy = [0.3, {"periods": {"00:00": 0.2, "06:00": 0.35}}][int(rng.random() < 0.3)]
    market = ["marginal", "standalone", "mid_market"][rng.integers(3)]
    data = scenario(members, market, days=3, buy=buy, peak=rng.choice([0, 0.3]).item(), **keys)
    data["time"]["look_ahead"] = [0, "6h", "24h"][seed % 3]
    lines = [
        {"from": 1, "to": 2, "r_ohm": 0.03, "x_ohm": 0.01},
        {"from": 2, "to": 3, "r_ohm": 0.05, "x_ohm": 0.02},
    ]
    data["network"] = {"feeder": {"base_kv": 0.4, "lines": lines}}
    free = simulate(data)
    flows = free.table("branches")["flow_kw"].abs()
    lines[0]["max_kw"] = float(flows.max()) * rng.uniform(1.02, 1.3)
    data["network"] |= {"control": "envelopes", "split": ["even", "largest_total"][seed % 2]}
    return data, free


def unserved_kwh(results):
    details = results.events.query("event == 'unserved'")["detail"]
    return sum(float(detail.split()[0]) for detail in details)

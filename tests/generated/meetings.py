"""Scenarios in which membership, months' ends, contracts, keys and feeders meet.

Seeds from 10,000 on have only keys that version 1.1 knows, so the laws can be tried on it too.
From 20,000 on they also have blocks, netting, windows, incentives and stakes.
"""

from datetime import date, timedelta

from tests.generated.scenarios import Inventor
from tests.invented import member

DESIGNS = (
    *("marginal", "sharing_keys", "distribution", "peer_to_peer", "marginal", "collective"),
    *("sharing_keys", "auction", "standalone", "preference", "marginal", "mid_market"),
    *("sharing_keys", "distribution", "supply_demand_ratio", "own", "negotiation", "supply_demand"),
    "bill_sharing",
)
ONE_PRICE = "collective", "negotiation", "preference", "supply_demand", "distribution", "own"
_OF_DESIGNS = "neighbourhood", "position", "bus", "quota_kwh"
# Each but the last has a month's end after its first or second day. One changes the clock.
CALENDARS = (
    ("2024-01-30", "UTC"),
    ("2024-03-30", "Europe/Berlin"),
    ("2024-12-30", "Europe/Berlin"),
    ("2024-02-29", "UTC"),
    ("2024-06-10", "UTC"),
)


class Meeting(Inventor):
    def __init__(self, seed):
        super().__init__(seed)
        self.design = DESIGNS[seed % len(DESIGNS)]
        self.strategic = False
        self.modern = seed >= 20_000

    def engine(self):
        """Binaries beside differing tariffs make searches that take minutes."""
        return super().engine() | {"committable": False}

    def member(self, name):
        """Each seed is run many times, so only the first two members are elaborate."""
        return (
            super().member(name)
            if name in ("m0", "m1")
            else member(name, self.pick(self.load, self.pv)())
        )

    def marginal(self, members):
        """The nucleolus and Shapley's value solve every coalition, and are tried elsewhere."""
        return self.pick({}, {}, {"sharing": "proportional"})

    def scenario(self):
        data = super().scenario()
        start, zone = self.pick(*CALENDARS)
        data["time"] = {"start": start, "timezone": zone, "days": 3}
        data["time"]["look_ahead"] = self.pick(0, 0, "6h", "24h")
        if self.chance(0.5):
            data.pop("forecast", None)
            data["imbalance"] = {}
        surprises = [e for e in data.pop("events", []) if "probability" in e and self.chance(0.5)]
        self.add_stores_behind_a_limit(data)
        self.add_contracts(data)
        self.add_neighbours(data)
        if self.design == "distribution" or self.chance(0.15):
            self.add_feeder(data)
            # A run stops if the engine that keeps the limits misses a gate.
            surprises = [event for event in surprises if event["type"] != "missed_gate"]
        data["events"] = surprises + self.comings_and_goings(data, date.fromisoformat(start))
        return data

    def comings_and_goings(self, data, start):
        events = []
        for each in (each for each in data["members"] if each["name"] != "engine"):
            kinds = self.pick([], [], ["join"], ["leave"], ["missed_gate"], ["leave", "join"])
            days = sorted(self.rng.choice(data["time"]["days"], len(kinds), replace=False))
            for kind, day in zip(kinds, days, strict=True):
                at = str(start + timedelta(days=int(day)))
                events.append({"type": kind, "member": each["name"], "at": at})
        return events

    def add_stores_behind_a_limit(self, data):
        if self.chance(0.25):
            trip = {"leave": "06:00", "back": "20:00", "kwh": 30, "days": ["tue", "fri", "sun"]}
            car = self.car() | {
                "trips": [trip],
                "initial_kwh": 32,
                "final_kwh": 5,
                "discharge_kw": 0,
            }
            devices = {"type": "load", "power": 1}, car, self.heat_pump() | {"heat_kw": 2, "cop": 3}
            limited = {"devices": list(devices), "import_kw": 4.5}
            first = {k: v for k, v in data["members"][0].items() if k != "connection_kw"}
            data["members"][0] = first | limited
            data["time"]["look_ahead"] = "24h"

    def add_contracts(self, data):
        tariff, differ = data["tariff"], self.design not in ONE_PRICE
        network = {"grid": 0.05, "community": self.pick(0, 0.02) * differ}
        tariff |= {"vat": self.pick(0, 0.2), "fixed": 0.4, "charges": {"network": network}}
        if self.design != "distribution" or self.modern:
            tariff |= self.pick({}, {"peak": 0.3}, *[{"peak": 4, "peak_period": "month"}] * 3)
        own = [{}, {}, {"fixed": 1}]
        if differ:
            own += [{"vat": 0.1}, {"peak": 3, "peak_period": "month"}, {"sell": 0.1}]
            own += [{"buy": self.periods(0.15, 0.45, 0.05)}]
        if self.modern:
            tariff |= self.modern_terms()
            network["export"] = self.pick(0, 0.01)
            own += [{"blocks": {15: 0.1}}, {"netting": self.pick("month", None)}]
            own += [{"peak_when": {"periods": {"07:00": 1, "12:00": 0}}}] * differ
        for each in data["members"]:
            each["tariff"] = self.pick(*own)

    def modern_terms(self):
        reward = {"price": self.pick(0.05, self.periods(0.02, 0.1, 0.02))}
        terms = {
            "blocks": self.pick({20: 0.05, 50: 0.12}, {0: 0.02, 30.5: -0.03}),
            "netting": self.pick("month", "year"),
            "peak_when": {"periods": {"16:00": 1, "21:00": 0}},
            "fixed_period": "month",
            "to_dso": self.pick(["network"], ["network", "peak", "fixed"]),
            "incentive": reward | self.pick({}, {"buyers": 0.6, "sellers": 0.1}),
        }
        return {key: value for key, value in terms.items() if self.chance(0.3)}

    def add_neighbours(self, data):
        """Two homes that a table could list, and perhaps a member whom all own."""
        like = {key: value for key, value in data["members"][0].items() if key in _OF_DESIGNS}
        homes = [member(f"row{n}", {"type": "load", "power": self.number(0.5, 2)}) for n in (1, 2)]
        data["members"] += [like | home for home in homes if self.chance(0.5)]
        if self.design not in ("supply_demand", "negotiation") and self.chance(0.35):
            devices = self.pick([self.battery()], [self.pv()], [self.pv(), self.battery()])
            data["members"].append(like | member("hall", *devices, shared=True))
        if self.design == "sharing_keys":
            self.hand_out_keys(data)
        owners = [each for each in data["members"] if not each.get("shared")]
        for each in owners[1:] if self.modern else ():
            each["stake"] = self.pick(0, 1, 2.5)

    def sharing_keys(self, members):
        return self.pick(
            {}, {"keys": "priority"}, *({"keys": "static", "rounds": n} for n in (1, 1, 3))
        )

    def hand_out_keys(self, data):
        market = data["market"]
        if market.get("keys") == "priority" or self.chance(0.5):
            for each in data["members"]:
                each["key"] = self.pick(0.05, 0.125)
        if self.modern and market.get("rounds") == 1 and self.chance(0.5):
            market["unused"] = "key_holders"

    def add_feeder(self, data):
        """Under `distribution`, a dear engine must run where the members' line is full."""
        self.add_network(data)
        if self.design == "distribution":
            data["market"] |= {"losses": True}
            data["network"]["control"] = "none"
            data["members"] += [
                member("mill", {"type": "load", "power": 35}, bus=2),
                member("engine", {"type": "generator", "max_kw": 80, "cost": 0.9}, bus=2),
            ]


def invented(seed):
    return (Meeting if seed >= 10_000 else Inventor)(seed).scenario()

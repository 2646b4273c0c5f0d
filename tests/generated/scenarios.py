"""Small valid scenarios, invented from a seed, in which every feature meets every other."""

from datetime import date, timedelta

import numpy as np

from tests import own_kinds as own_kinds
from tests.invented import member

MARKETS = (
    "marginal",
    "collective",
    "preference",
    "auction",
    "mid_market",
    "supply_demand",
    "distribution",
    "standalone",
    "supply_demand_ratio",
    "negotiation",
    "bill_sharing",
    "marginal",
)
LATER_MARKETS = ("peer_to_peer", "peer_to_peer", "own")
"""Seeds from 1,000 on take these in every other turn, and may have the later devices.

Seeds from 2,000 on may also look ahead, and have calendars, heat pumps and investments.
From 3,000 on they have itemised tariffs, which differ where the market takes that.
From 4,000 on they are on a weak feeder under any market, with one tariff.
From 5,000 on they have a society in place of the feeder.
From 6,000 on they have prices and loads by weekday and holiday in place of the society.
From 10,000 on they are those of `meetings.py`."""
TARIFF_MARKETS = "marginal", "sharing_keys", "auction", "mid_market", "peer_to_peer", "collective"
_SLOW_DESIGNS = "supply_demand", "negotiation"
# The second day of each but the first has another length than 24 hours.
CALENDARS = (
    ("2024-06-03", "UTC"),
    ("2024-03-30", "Europe/Berlin"),
    ("2024-10-26", "Europe/Berlin"),
    ("2024-09-07", "America/Santiago"),
    ("2024-04-05", "America/Santiago"),
    ("2024-11-02", "America/Havana"),
)


class Inventor:
    """Round numbers are common here, because they make ties."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.seed, self.design = seed, MARKETS[seed % len(MARKETS)]
        self.later, self.latest = seed >= 1000, seed >= 2000
        if self.later and seed // len(MARKETS) % 2:
            self.design = LATER_MARKETS[seed % len(LATER_MARKETS)]
        if 3000 <= seed < 4000:
            self.design = TARIFF_MARKETS[seed % len(TARIFF_MARKETS)]
        self.step = self.pick(60, 60, 60, 60 if self.design in _SLOW_DESIGNS else 30)
        self.step = 60 if self.latest else self.step  # Longer plans make searches slow.
        self.strategic = self.design == "distribution" and self.chance(0.4)
        self.round = self.chance(0.6)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def number(self, low, high, grain=0.5):
        value = float(self.rng.uniform(low, high))
        return max(round(value / grain), 1) * grain if self.round else value

    def periods(self, low, high, grain=0.5):
        hours = sorted(self.rng.choice(24, 4, replace=False))
        return {"periods": {f"{hour:02}:00": self.number(low, high, grain) for hour in hours}}

    def scenario(self):
        start, zone = self.pick(*CALENDARS)
        days = 2 if self.design in _SLOW_DESIGNS else self.pick(2, 3)
        time = {"start": start, "timezone": zone, "step": f"{self.step}min", "days": days}
        if self.chance(0.2):
            del time["days"]
            time |= {"start": f"{start} 12:00", "slots": 24 * (days - 1) * 60 // self.step}
        members = [self.member(f"m{number}") for number in range(self.pick(2, 3, 4))]
        data = {"seed": self.seed, "time": time, "tariff": self.tariff(), "members": members}
        data["market"] = self.market(members)
        if self.chance(0.45):
            data["forecast"] = self.pick("noisy", "persistence", {"type": "noisy", "error": 0})
        if self.chance(0.4):
            data["gates"] = {"intraday": self.pick(["14:00"], ["02:00", "18:00"])}
        if self.chance(0.4):
            data["events"] = self.events(members, date.fromisoformat(start))
        data["imbalance"] = self.pick({}, {}, {"penalty": 0.02}, {"short": 0.6, "long": 0.0})
        if self.latest:
            self.add_time_and_devices(data, date.fromisoformat(start))
        if 3000 <= self.seed < 4000:
            self.add_tariffs(data)
        if 4000 <= self.seed < 5000:
            self.add_network(data)
        if 5000 <= self.seed < 6000:
            self.add_society(data)
        if 6000 <= self.seed < 10_000:
            self.add_schedules(data, date.fromisoformat(start))
        return data

    def add_schedules(self, data, start):
        def by_day(usual, other):
            days = self.pick("weekend", ["sun"], ["mon", "sat"])
            return {"schedule": [{"days": days, "value": other}, {"value": usual}]}

        data["holidays"] = [str(start + timedelta(days=self.pick(0, 1, 2)))]
        data["time"]["look_ahead"] = self.pick(0, "6h", "24h")
        buy = data["tariff"]["buy"]
        data["tariff"]["buy"] = by_day(buy, {"sum": [buy, self.number(0.05, 0.2, 0.05)]})
        for device in (device for each in data["members"] for device in each["devices"]):
            if device["type"] == "load":
                device["power"] = by_day(device["power"], self.periods(0.5, 2))

    def add_society(self, data):
        data["social"] = self.pick("everyone", "small_world", [["m0", "m1"]])
        data["time"]["look_ahead"] = self.pick(0, 0, "6h")
        if "days" in data["time"] and self.design not in _SLOW_DESIGNS:
            data["time"]["days"] = 4
        for each in (each for each in data["members"] if each["name"] != "plant"):
            device = self.pv() if self.strategic else self.pick(self.pv, self.battery)()
            device |= {"name": "bought", "investment": {"fixed": 700, "years": 10}}
            payback = {"max_payback_years": self.pick(None, 10)}
            each["behaviour"] = self.pick(
                {"type": "adopting", "device": device, "innovation": 0.5, "imitation": 1} | payback,
                {"type": "imitating", "mutation": 0.3},
                {"type": "satisficing", "threshold": 0.13},
                {"type": "q_learning", "state": "price", "withholdings": [0, 0.5]},
                {"type": "joining", "days": 1, "threshold": 0.01},
            )

    def add_network(self, data):
        own_feeder = data["market"].pop("feeder", None)
        lines = [
            {"from": 1, "to": 2, "r_ohm": 0.1, "x_ohm": 0.05, "max_a": 60 if own_feeder else 25},
            {"from": 2, "to": 3, "r_ohm": 0.05 if own_feeder else 0.9, "x_ohm": 0.1},
        ]
        transformer = {"kva": 60 if own_feeder else self.pick(12, 30), "iron_loss_kw": 0.05}
        data["network"] = {
            "feeder": {"base_kv": 0.4, "lines": lines, "transformer": transformer},
            "voltage": [0.93, 1.04],
            "control": self.pick("none", "envelopes", "envelopes", "envelopes"),
            "split": self.pick("even", "largest_total"),
        }
        data["market"] |= {"losses": self.chance(0.6)} if own_feeder else {}
        for each in data["members"]:
            each["bus"] = self.pick(2, 3, "spread")
            each |= {"connection_kvar": 1} if own_feeder else {}
            for device in each["devices"]:
                device |= {"kvar_per_kw": 0.2} if device["type"] == "load" else {}

    def add_tariffs(self, data):
        tariff, differ = data["tariff"], self.design != "collective"
        network = {"grid": 0.05, "community": self.pick(0, 0.02) * differ}
        tariff |= {"vat": self.pick(0, 0.2), "fixed": 0.4, "charges": {"network": network}}
        tariff["peak_period"] = self.pick("day", "month")
        data["time"]["look_ahead"] = self.pick(0, 0, "6h")
        data["market"].pop("search", None)
        for each in data["members"] if differ else ():
            prices = {"buy": self.periods(0.15, 0.45, 0.05)}, {"sell": 0.1, "vat": 0.1}
            each["tariff"] = self.pick({}, {"peak": 0.3}, *prices)

    def sharing_keys(self, members):
        for each in members:
            each["key"] = self.pick(0.1, 0.25)
        members[-1]["shared"] = self.chance(0.3)
        return self.pick({}, {"keys": "priority"}, {"keys": "static", "rounds": self.pick(1, 3)})

    def add_time_and_devices(self, data, start):
        data["time"]["look_ahead"] = self.pick(0, "6h", "24h", "24h", "30h")
        for each in data["members"]:
            if self.chance(0.3) and (each["name"] == "m0" or not self.strategic):
                heat_pump = self.heat_pump()
                each["devices"] += [heat_pump] if each["name"] != "plant" else []
            if self.chance(0.2):
                each |= {"import_kw": self.periods(12, 14), "export_kw": self.number(9, 12)}
            for trip in (trip for device in each["devices"] for trip in device.get("trips", [])):
                trip |= self.pick({}, {"days": "weekdays"}, {"days": ["sun", "tue"]})
                trip |= self.pick({}, {"kwh_spread": 0.3, "back_spread_hours": 0.4})
                if trip["leave"] == "08:00" and self.chance(0.6):
                    trip["ready_kwh"] = 35
        if self.chance(0.2):
            terms = {"investment": {"fixed": 900, "years": 10}}
            device = self.battery() | terms | {"name": "new"}
            tomorrow = str(start + timedelta(days=1))
            event = {"type": "install", "member": "m0", "at": tomorrow, "device": device}
            data["events"] = [*data.get("events", []), event]

    def heat_pump(self):
        tank = {"tank_kwh": self.pick(0, 6, 12), "tank_loss": self.pick(0, 0.02)}
        heat = {"heat_kw": self.periods(0.5, 3), "cop": self.pick(3, self.periods(2, 4))}
        return {"type": "heat_pump", "max_kw": 2, "initial_kwh": tank["tank_kwh"] / 3} | tank | heat

    def tariff(self):
        tariff = {
            "buy": self.pick(0.3, self.periods(0.15, 0.45, 0.05)),
            "sell": self.pick(0, 0.05, self.periods(0.01, 0.12, 0.02)),
        }
        if self.chance(0.15):
            tariff["sell"] = {"periods": {"11:00": -0.02, "13:00": 0.05}}
        elif self.chance(0.1) and not self.strategic:
            tariff["buy"] = {"periods": {"12:00": self.pick(-0.05, 0.01), "14:00": 0.3}}
        if self.design != "distribution" and self.chance(0.4):
            tariff["peak"] = 0.2
        return tariff

    def member(self, name):
        makers = [self.load, self.pv, self.battery, self.car, self.engine, self.flexible, self.wind]
        chances = [0.8, 0.5, 0.35, 0.25, 0.3, 0.3, 0.1]
        if self.strategic and name != "m0":
            chances[2:6] = [0] * 4
        devices = [make() for make, p in zip(makers, chances, strict=True) if self.chance(p)]
        if self.later and self.chance(0.4) and (name == "m0" or not self.strategic):
            devices.append(self.boiler())
        data = member(name, *(devices or [self.load()]))
        if self.chance(0.3):
            data["connection_kw"] = 12
        if self.chance(0.2):
            data["absorb_errors"] = True
        if self.chance(0.15):
            leaving = {"type": "leaving", "threshold": 0.5, "days": 1}
            kinds = "markup", "withholding", "inattentive", "roth_erev", "q_learning"
            data["behaviour"] = self.pick(*kinds, leaving)
        return data

    def load(self):
        return {"type": "load", "power": self.pick(self.number(0.5, 2), self.periods(0.2, 3))}

    def pv(self):
        peak = self.number(1, 5)
        power = {"periods": {"08:00": peak / 2, "11:00": peak, "15:00": peak / 2, "18:00": 0}}
        return {"type": "pv", "power": power, "curtailable": self.chance(0.4)}

    def wind(self):
        return {"type": "wind", "power": self.periods(0, 2), "curtailable": self.chance(0.4)}

    def store(self):
        efficiency = self.pick(1, 0.95, 0.9)
        losses = {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
        return losses | {"wear_cost": self.pick(0, 0, 0.01)}

    def battery(self):
        sizes = {"capacity_kwh": self.number(4, 10), "power_kw": self.number(1, 4)}
        levels = self.pick({}, {"initial_kwh": 2}, {"min_kwh": 1, "final_kwh": 3})
        return {"type": "battery"} | sizes | levels | self.store()

    def car(self):
        hours = ("08:00", "17:00"), ("02:00", "03:00"), ("21:00", "06:00"), ("00:00", "02:30")
        leave, back = self.pick(*hours)
        trip = {"leave": leave, "back": back, "kwh": self.number(3, 9)}
        sizes = {"capacity_kwh": 40, "initial_kwh": 20, "power_kw": 7}
        return (
            {"type": "ev", "trips": [trip], "discharge_kw": self.pick(0, 4)} | sizes | self.store()
        )

    def engine(self):
        most = self.number(2, 4)
        data = {"type": "generator", "max_kw": most, "cost": self.number(0.05, 0.35, 0.05)}
        if self.chance(0.3) and not self.strategic:
            data["quadratic_cost"] = 0.01
        if self.chance(0.5):
            data["ramp_kw_per_h"] = self.pick(0.5, 1)
        if self.chance(0.25):
            data["max_kw"] = {"periods": {"00:00": 0, "06:00": most}}
        elif self.chance(0.4):
            data["min_kw"] = 1.5
            # Commitment in many slots, or with a curved cost, takes a search many seconds.
            brief = self.step == 60 and ("quadratic_cost" not in data or self.chance(0.1))
            data["committable"] = self.design != "negotiation" and brief and self.chance(0.6)
        return data

    def flexible(self):
        data = {"type": "flexible_load", "max_kw": self.number(1, 2)}
        if self.chance(0.6):
            return data | {"daily_kwh": self.number(3, 10), "min_kw": self.pick(0, 0.1)}
        curve = 0 if self.strategic else self.pick(0, 0.05)
        return data | {"value": self.number(0.1, 0.4, 0.05), "quadratic_value": curve}

    def boiler(self):
        sizes = {"max_kw": 2, "tank_kwh": self.number(2, 8), "initial_kwh": self.pick(0, 1)}
        return {
            "type": "boiler",
            "draw_kw": self.periods(0.2, 1.2),
            "loss": self.pick(0, 0.02),
        } | sizes

    def events(self, members, start):
        kinds = {device["type"] for each in members for device in each["devices"]}
        tomorrow = str(start + timedelta(days=1))
        events = [
            {"type": "islanding", "probability": 0.4, "hours": self.pick(2, 14)},
            {"type": "missed_gate", "probability": 0.3},
            {"type": self.pick("join", "leave"), "member": "m1", "at": tomorrow},
        ]
        if kinds - {"load"}:
            events.append({"type": "outage", "probability": 0.3, "hours": self.pick(3, 16)})
        if "ev" in kinds:
            events.append(
                {"type": self.pick("ev_late", "ev_early"), "probability": 0.5, "hours": 5}
            )
        return [event for event in events if self.chance(0.6)]

    def market(self, members):
        options = {"type": self.design}
        if own_options := getattr(self, self.design, None):
            options |= own_options(members)
        if self.design not in ("supply_demand", "distribution", "standalone"):
            options["fee"] = self.pick(0, 0, 0.01, 0.125)
        if self.design in ("marginal", "collective", "preference") and self.chance(0.2):
            reserve = {"price": 0.03, "max_kw": 3, "called": self.pick(0, 0.1)}
            options["ancillary"] = self.pick({"reserve": reserve}, {"regulation": reserve})
        if self.design not in ("supply_demand", "distribution", "negotiation") and self.chance(0.1):
            options["uncertainty"] = self.pick({"budget": 1.5}, {"method": "taguchi"})
        return options

    def marginal(self, members):
        rules = [{"sharing": rule} for rule in ("proportional", "shapley", "nucleolus")]
        members[-1]["shared"] = self.chance(0.1)
        return self.pick({}, {}, {}, {"search": "all_optima"}, *rules)

    def collective(self, members):
        if self.chance(0.25):
            for number, each in enumerate(members):
                each["neighbourhood"] = "ab"[number % 2]
            return {"links": [{"between": ["a", "b"], "fee": self.pick(0, 0.01)}]}
        penalties = "import_penalty", "export_penalty", "max_importer_penalty", "peak_penalty"
        return self.pick({}, {self.pick(*penalties): 0.1})

    def negotiation(self, members):
        return {"type": "collective", "method": "admm", "admm": {"max_rounds": 150}}

    def preference(self, members):
        wishes = {"buy": {"rule": "price"}, "sell": {"community": 0.8}}, {"buy": {"community": 0.5}}
        for each in members:
            each["preferences"] = self.pick(None, *wishes)
        return {}

    def peer_to_peer(self, members):
        for each in members:
            each["position"] = [self.number(0, 3), self.number(0, 3)]
            each["attributes"] = {"green": self.pick(0, 1)}
            each["premiums"] = self.pick({}, {}, {"green": 0.04})
        return {"distance_fee": self.pick(0, 0.02), "partners": self.pick(None, None, 1)}

    def own(self, members):
        for each in members:
            each["quota_kwh"] = self.number(3, 30)
        return {"type": "quotas"}

    def auction(self, members):
        return {"pricing": self.pick("uniform", "pay_as_bid")}

    def supply_demand_ratio(self, members):
        return {"announcements": self.pick(0, 2)}

    def supply_demand(self, members):
        if self.chance(0.5):
            members.append(member("plant", {"type": "chp", "max_kw": 4, "cost_factor": 0.15}))
        return {
            "objective": self.pick("squared_benefit", "total_benefit", "max_min"),
            "effort": 0.01,
        }

    def distribution(self, members):
        for each in members:
            each["bus"] = self.pick(2, 3)
        lines = [
            {"from": 1, "to": 2, "r_ohm": 0.05, "x_ohm": 0.02},
            {"from": 2, "to": 3, "r_ohm": 0.05, "x_ohm": 0.02},
        ]
        return {
            "feeder": {"base_kv": 0.4, "lines": lines},
            "microgrids": ["m0"],
            "bidding": self.pick("joint", "best_response") if self.strategic else "price_taking",
        }

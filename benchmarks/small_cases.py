"""Invented communities that are small enough for SCIP to prove their optimum."""

import numpy as np

from markets import CHP, EV, PV, Horizon, Load, Offer


def small_community(seed: int) -> tuple[list[Offer], Horizon]:
    """3 or 4 homes, 1 or 2 EVs and 1 or 2 differing CHPs, for 3 or 4 hours."""
    rng = np.random.default_rng(seed)
    slots, homes, cars = int(rng.integers(3, 5)), int(rng.integers(3, 5)), int(rng.integers(1, 3))
    offers = []
    for home in range(homes):
        devices: list = [Load(power=rng.uniform(0.3, 5, slots))]
        if rng.random() < 0.6:
            devices.append(PV(power=rng.uniform(0, 7, slots) * (rng.random(slots) < 0.7)))
        if home < cars:
            trip = {"leave": "01:00", "back": "02:00", "kwh": rng.uniform(1, 4)}
            power = {"power_kw": rng.uniform(3, 7), "discharge_kw": rng.choice([0, 3.7, 3.7])}
            devices.append(
                EV.model_validate(power | {"capacity_kwh": 30, "initial_kwh": 15, "trips": [trip]})
            )
        offers.append(Offer(name=f"home-{home}", devices=tuple(devices)))
    for unit in range(int(rng.integers(1, 3))):
        chp = CHP(max_kw=rng.uniform(5, 12), cost_factor=rng.uniform(0.12, 0.24))
        offers.append(Offer(name=f"chp-{unit}", devices=(chp,)))
    return offers, Horizon.of(slots, rng.choice([0.103, 0.17, 0.226, 0.3], slots), 0.045)

import numpy as np
import pytest

from markets import AuditError, Horizon, Marginal
from markets.kit.data.clearing import Charge
from tests.invented import battery, flexible, generator, load, member, offers, pv

MEMBERS = [
    member("a", load([2, 2, 6]), battery(4, 3), connection_kw=8),
    member("b", pv([9, 4, 0])),
    member("c", generator(4, 0.2, ramp_kw_per_h=2), flexible(2, daily_kwh=3)),
    member("d", generator(4, 0.5, min_kw=2, committable=True)),
]


def add(array, index, amount):
    array[index] += amount


def device(clearing, row, number):
    return clearing.dispatch.schedules[row][number]


def both_ways(c):
    add(c.trades.grid_import, (1, 0), 1), add(c.trades.grid_export, (1, 0), 1)


def unmatched(c):
    add(c.trades.community_export, (1, 0), 0.5), add(c.trades.grid_export, (1, 0), -0.5)


def negative(c):
    add(c.trades.grid_import, (1, 2), -1), add(c.trades.grid_export, (1, 2), -1)


def narrower(c):
    c.dispatch.offers[0] = c.dispatch.offers[0].replace(connection_kw=1)


def paid_for_the_peak(c):
    c.charges.append(Charge("peak", "grid", np.array([9.0, -9, 0, 0])))


CORRUPTIONS = {
    "does not run as it was offered": lambda c: add(device(c, 0, 0).power, 1, 0.5),
    "runs above its highest power": lambda c: add(device(c, 3, 0).power, 0, 9),
    "runs below its lowest power": lambda c: add(device(c, 3, 0).power, 0, -1),
    "its power does not explain": lambda c: add(device(c, 0, 1).stored, 1, -0.5),
    "holds too much": lambda c: add(device(c, 0, 1).stored, slice(None), np.array([3, 6, 6])),
    "holds too little": lambda c: add(device(c, 0, 1).stored, slice(None), np.array([-3, -6, -9])),
    "ramps too fast": lambda c: np.copyto(device(c, 2, 0).power, [0, 0, 4]),
    "between off and min_kw": lambda c: add(device(c, 3, 0).power, 0, 1),
    "misses its daily energy": lambda c: np.copyto(device(c, 2, 1).power, 0),
    "trades another amount": lambda c: add(c.trades.grid_import, (0, 2), 1),
    "trades a negative amount": negative,
    "imports and exports at once": both_ways,
    "from each other but sell": unmatched,
    "exceeds its connection": narrower,
    "do not sum to zero": lambda c: c.charges.append(Charge("gift", "community", np.ones(4))),
    "its tariff comes to": lambda c: c.charges.append(Charge("tip", "grid", np.ones(4))),
    "is not a number": lambda c: add(c.trades.price, (0, 0), np.nan),
    "is paid for the peak": paid_for_the_peak,
}


@pytest.mark.parametrize("complaint", CORRUPTIONS)
def test_the_audit_refuses_a_corrupted_clearing(complaint):
    market = Marginal(fee=0.01)
    clearing = market.clear(offers(MEMBERS), Horizon.of(3, 0.3, 0.05, peak=0.1))
    CORRUPTIONS[complaint](clearing)
    with pytest.raises(AuditError, match=complaint):
        market.audit(clearing)

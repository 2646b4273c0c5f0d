"""What a kWh that cannot be served costs, where a scenario does not say."""

from collections.abc import Sequence

from markets.basics.horizon import Horizon
from markets.devices import Generator
from markets.kit.data.offer import Offer

USUAL_VALUE = 3.0
_USUAL_PRICES = 0.02, 1.5
"""The dearest supply for which the usual value is sensible, as it is in euros or dollars."""
_TIMES_THE_DEAREST = 10


def default_value(offers: Sequence[Offer], run: Horizon) -> float:
    """3, or in a currency in which that makes no sense, ten times the dearest kWh."""
    prices = [float(run.buy.max()) + (0.0 if run.monthly_peak else run.peak)]
    prices += [float(rates.gross_buy.max()) for rates in {o.rates for o in offers if o.rates}]
    for device in (device for offer in offers for device in offer.devices):
        if isinstance(device, Generator):
            prices.append(float(device.marginal_cost(device.max_kw).max()))
    dearest = max(prices) if max(prices) > 0 else run.price
    least, most = _USUAL_PRICES
    return USUAL_VALUE if least <= dearest <= most else _TIMES_THE_DEAREST * dearest

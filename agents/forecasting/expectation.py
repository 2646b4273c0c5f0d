"""A member's devices as it expects them: its forecasts in place of the truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agents.community import Community
from agents.forecasting.forecasts import Forecast, Outlook
from markets.basics.errors import OfferError
from markets.basics.horizon import Horizon
from markets.basics.series import Array
from markets.devices import Device
from markets.kit.data.offer import Offer


@dataclass(frozen=True)
class Forecaster:
    """Applies a forecast to one member, whose true devices over the whole run are `assets`."""

    forecast: Forecast
    assets: Offer
    device_names: Sequence[str]
    model: Community

    def expected(self, real: Offer, day: int, horizon: Horizon) -> Offer:
        devices = [device.attainable() for device in real.devices]
        if not self.forecast.errs:
            return real.replace(devices=tuple(devices))
        for number, device in enumerate(devices):
            if device.forecast_key and not device.pinned:
                series = self._predicted(number, device, day, horizon)
                devices[number] = device.replace(**{device.forecast_key: series})
        return real.with_devices(devices)  # Even its size must not give the truth away.

    def _predicted(self, number: int, device: Device, day: int, horizon: Horizon) -> Array:
        model, member = self.model, self.assets.name
        series = getattr(self.assets.devices[number], str(device.forecast_key))
        actual = np.broadcast_to(series, model.run.slots)
        about = member, self.device_names[number], device.kind
        outlook = Outlook(actual, model.slot, horizon, model.run, day, *about, model.root_seed)
        expected = np.asarray(self.forecast.predict(outlook), dtype=float)
        complete = expected.shape == (horizon.slots,)
        if not (complete and 0 <= expected.min() <= expected.max() < np.inf):
            raise OfferError(
                f'member "{member}": the {self.forecast.kind} forecast must give '
                f"{horizon.slots} finite values of 0 or more"
            )
        return expected

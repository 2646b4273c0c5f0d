"""What a member expects of its load, sun and wind. The scenario's series are what happens."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from markets.basics.horizon import Horizon
from markets.basics.randomness import draws
from markets.basics.schema import NonNegative, Positive, Registered, Share
from markets.basics.series import Array


@dataclass(frozen=True)
class Outlook:
    """One device's power as seen from one moment."""

    actual: Array
    """The true kW, as a positive number, in every slot of the run."""
    now: float
    """The present, in slots since the run's start. Before the start it is negative."""
    horizon: Horizon
    """The slots to forecast."""
    run: Horizon
    """All slots of the run."""
    day: int
    """The delivery day, counted from 0."""
    member: str
    """The owner's name."""
    device: str
    """The device's name."""
    kind: str
    """The device's type."""
    seed: int
    """The run's seed."""

    @property
    def history(self) -> Array:
        """The true kW in the slots that have ended."""
        return self.actual[: max(int(self.now), 0)]

    @property
    def slots(self) -> Array:
        """The positions in the run of the slots to forecast."""
        return self.horizon.first + np.arange(self.horizon.slots)


class Forecast(Registered):
    """A way to forecast. Subclass it with `kind="name"` and write `predict`."""

    kinds: ClassVar[dict[str, Any]] = {}
    errs: ClassVar[bool] = True
    """Whether it can be wrong. If not, `predict` is not called."""

    def predict(self, outlook: Outlook) -> Array:
        """The expected kW in each slot of `outlook.horizon`."""
        raise NotImplementedError


class Perfect(Forecast, kind="perfect"):
    """The member knows what will happen."""

    errs: ClassVar[bool] = False

    def predict(self, outlook: Outlook) -> Array:
        return outlook.actual[outlook.slots]


class Persistence(Forecast, kind="persistence"):
    """The last value metered at the same clock time; else the mean so far; at first, zero."""

    def predict(self, outlook: Outlook) -> Array:
        history = outlook.history
        recent = slice(max(len(history) - round(50 / outlook.run.hours), 0), len(history))
        seen = dict(zip(outlook.run.clock[recent].tolist(), history[recent].tolist(), strict=True))
        unseen = float(history[recent].mean()) if len(history) else 0.0
        return np.array([seen.get(clock, unseen) for clock in outlook.horizon.clock.tolist()])


class Noisy(Forecast, kind="noisy"):
    """The truth times one plus a Gaussian error, which shrinks as delivery nears."""

    error: NonNegative = 0.2
    """The standard deviation of the relative error, far ahead."""
    memory_hours: Positive = 4.0
    """The time over which the errors' correlation falls to 1/e."""
    weather_correlation: Share = 0.8
    """The correlation between neighbours' errors in sun, and in wind."""
    full_lead_hours: Positive = 12.0
    """Nearer than this, the error shrinks with the root of the time left."""

    def predict(self, outlook: Outlook) -> Array:
        noise = self._noise(outlook, outlook.member, outlook.device)
        if outlook.kind != "load":
            shared = self.weather_correlation
            weather = self._noise(outlook, "", outlook.kind)
            noise = np.sqrt(shared) * weather + np.sqrt(1 - shared) * noise
        lead = (outlook.slots + 1 - outlook.now) * outlook.run.hours
        size = self.error * np.sqrt(np.minimum(lead / self.full_lead_hours, 1))
        return outlook.actual[outlook.slots] * np.maximum(1 + size * noise, 0)

    def _noise(self, outlook: Outlook, *owner: str) -> Array:
        """One autoregressive path for each day, so that later gates refine the same error."""
        days = range(outlook.day, outlook.day + 1 + len(outlook.horizon.later))
        paths = np.concatenate([self._path(outlook, day, owner) for day in days])
        return paths[outlook.slots - outlook.run.days[outlook.day].start]

    def _path(self, outlook: Outlook, day: int, owner: tuple[str, ...]) -> Array:
        span = outlook.run.days[day]
        path = draws(outlook.seed, *owner, "forecast", day).normal(size=span.stop - span.start)
        kept = np.exp(-outlook.run.hours / self.memory_hours)
        path[1:] *= np.sqrt(1 - kept**2)
        for t in range(1, len(path)):
            path[t] += kept * path[t - 1]
        return path


AnyForecast = Annotated[Forecast, Forecast.field()]

from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from dateutil import tz
from pytest import approx

from simulator import InputError, load_scenario, simulate
from tests.invented import load, member, scenario

TEN_HOURS = timedelta(hours=10)
NIGHT_IS_CHEAP = {"periods": {"22:00": 0.10, "02:00": 0.40}}


class Brisbane(tzinfo):
    def utcoffset(self, moment):
        return TEN_HOURS

    def dst(self, moment):
        return timedelta(0)


def home(**time):
    return scenario([member("home", load(1))], "standalone", buy=NIGHT_IS_CHEAP) | {"time": time}


@pytest.mark.parametrize(
    ("zone", "name", "hours"),
    [
        (timezone(TEN_HOURS, "AEST"), "UTC+10:00", 24),
        (timezone(-timedelta(hours=3, minutes=30), "NST"), "UTC-03:30", 24),
        (UTC, "UTC", 24),
        (tz.UTC, "UTC", 24),
        (tz.tzoffset("AEST", TEN_HOURS), "UTC+10:00", 24),
        (Brisbane(), "UTC+10:00", 24),
        (tz.gettz("Europe/Berlin"), "Europe/Berlin", 25),
        (ZoneInfo("Europe/Berlin"), "Europe/Berlin", 25),
    ],
)
def test_any_librarys_zone_serves_as_timezone_or_in_start(zone, name, hours):
    start = datetime(2024, 10, 27, tzinfo=zone)
    for data in (home(start="2024-10-27", days=1, timezone=zone), home(start=start, days=1)):
        times = simulate(data).community["time"]
        assert (len(times), times[0].timestamp()) == (hours, start.timestamp())
        assert str(load_scenario(data).run.start.tzinfo) == name


def test_a_zone_of_pytz_does_not_bring_its_local_mean_time():
    berlin = pytest.importorskip("pytz").timezone("Europe/Berlin")
    start = berlin.localize(datetime(2024, 10, 27))
    for data in (home(start="2024-10-27", days=1, timezone=berlin), home(start=start, days=1)):
        times = simulate(data).community["time"]
        assert (len(times), times[0]) == (25, pd.Timestamp("2024-10-26 22:00Z"))


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ({"timezone": tz.tzstr("EST5EDT")}, "time.timezone: .* neither a known name nor a fixed"),
        ({"timezone": tzinfo()}, "time.timezone: .* neither a known name nor a fixed"),
        ({"timezone": timezone(timedelta(seconds=30))}, "time.timezone: .* number of minutes"),
        ({"start": datetime(2024, 6, 3, tzinfo=tz.tzstr("EST5EDT"))}, "Set timezone to a name"),
        ({"start": datetime(2024, 6, 3, tzinfo=tzinfo())}, "time.start: .* gives no offset"),
    ],
)
def test_a_zone_that_cannot_be_stored_is_refused(time, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(home(**{"start": "2024-06-03", "days": 1} | time))


def test_a_start_with_an_offset_gives_the_run_its_zone():
    results = simulate(home(start="2024-06-03T00:00:00+02:00", days=1))
    assert len(results.community) == 24
    assert results.summary()["cost"] == approx(4 * 0.10 + 20 * 0.40)


def test_an_explicit_timezone_wins_over_the_offset_of_start():
    results = simulate(home(start="2024-06-03T00:00:00+02:00", days=1, timezone="UTC"))
    assert list(results.community["time"].dt.hour) == [22, 23]
    assert results.summary()["cost"] == approx(2 * 0.10)

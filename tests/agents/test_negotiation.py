import gc
from types import FunctionType, ModuleType

import numpy as np
import pytest
from pytest import approx

from agents import CommunityManager
from markets import Device, Offer
from markets.designs.collective.coordinator import Coordinator
from markets.designs.collective.negotiator import Enrolment, Negotiator
from simulator import load_scenario, simulate
from tests.invented import assert_balanced, random_members, scenario

MEMBERS = random_members(2, 4, 12, ("battery", "generator", "flexible", "curves"))


def negotiated(gates=None, **admm):
    market = {"type": "collective", "fee": 0.002, "method": "admm", "admm": admm}
    return scenario(MEMBERS, market, slots=12, gates=gates or {})


def objective(results):
    return results.clearings["objective"].sum()


def test_the_manager_receives_no_cost_or_device_data(monkeypatch):
    messages = []
    for kind, method in ((CommunityManager, "receive"), (Coordinator, "hear")):
        original = getattr(kind, method)
        monkeypatch.setattr(
            kind, method, lambda *said, to=original: messages.append(said) or to(*said)
        )
    simulate(negotiated())
    enrolments, answers = messages[4:8], messages[8:]  # The twins' offers come first.
    for *_, enrolment, _ in enrolments:
        assert type(enrolment) is Enrolment and not enrolment.standing_kw.any()
    assert all(type(trades) is np.ndarray and trades.shape == (3, 12) for *_, trades in answers)

    # Nor can the manager's side reach any through what it holds.
    seen, reached = set(), [answers[0][0]]
    while reached:
        thing = reached.pop()
        if id(thing) not in seen and not isinstance(thing, type | ModuleType | FunctionType):
            seen.add(id(thing))
            assert not isinstance(thing, Device | Offer | Negotiator)
            reached += gc.get_referents(thing)


def test_agents_agree_with_the_market_alone_and_rounds_take_simulated_time():
    loaded = load_scenario(negotiated(round_seconds=3))
    results, alone = simulate(loaded), loaded.market.clear(loaded.members, loaded.run)
    assert (objective(results), len(results.table("negotiation"))) == (
        alone.objective,
        alone.effort.iterations,
    )
    times = results.events.groupby("event")["time"].first()
    assert (
        times["negotiation_ended"] - times["gate_opened"]
    ).total_seconds() == 3 * alone.effort.iterations


@pytest.mark.parametrize("line", [{"loss": 0.2}, {"delay_seconds": 1}])
def test_lost_and_late_messages_cost_rounds_but_not_the_optimum(line):
    clear, faulty = simulate(negotiated()), simulate(negotiated(**line))
    assert faulty.clearings["status"][0] == "optimal"
    assert objective(faulty) == approx(objective(clear), rel=1e-4)
    assert faulty.table("negotiation")["answers"].mean() < 4


@pytest.mark.parametrize(
    ("settings", "status"),
    [
        ({"round_seconds": 2000}, "gate_closed"),
        ({"round_seconds": 9000}, "gate_closed"),
        ({"loss": 1, "max_rounds": 9}, "round_limit"),
    ],
)
def test_a_negotiation_cut_short_is_settled_safely_and_marked(settings, status):
    results = simulate(negotiated(**settings))
    assert results.clearings["status"][0] == status
    assert objective(results) > objective(simulate(negotiated()))
    assert_balanced(results)

"""Operators hold gates, members answer them, and Mesa's `step` and `remove` mean something."""

import numpy as np
import pytest
from pytest import approx

from agents import Behaviour, CommunityManager, Member
from agents.gates.gate import Gate, Session
from simulator import InputError, Simulation, simulate
from tests.invented import battery, car, generator, load, member, pv, scenario

PAIR = [member("home", load(1)), member("roof", pv(1))]


def finished(simulation):
    while simulation.running:
        simulation.step()
    return simulation.results()


def test_each_members_step_is_called_once_a_day_with_that_days_bill(monkeypatch):
    seen = []
    monkeypatch.setattr(Member, "step", lambda self: seen.append((self.name, self.total_cost)))
    finished(Simulation(scenario(PAIR, "mid_market", days=2)))
    # 24 kWh a day change hands at (0.30 + 0.05) / 2.
    assert [name for name, _ in seen] == ["home", "roof"] * 2
    assert [cost for _, cost in seen] == approx([4.2, -4.2, 8.4, -8.4])


def test_stepping_the_agents_once_more_teaches_them_nothing_twice():
    class Counting(Behaviour):
        def learn(self, gain, situation):
            situation.memory["days"] = situation.memory.get("days", 0) + 1
            return situation.memory

    simulation = Simulation(scenario([member("home", load(1), behaviour=Counting())], days=3))
    while simulation.running:
        simulation.step()
        simulation.agents.do("step")
    assert list(simulation.results().table("behaviour")["value"]) == [1, 2, 3]


def test_a_removed_member_trades_with_the_grid_alone_from_the_next_gate(tmp_path):
    back = {"type": "join", "member": "roof", "at": "2024-06-06"}
    stays = {"type": "leave", "member": "roof", "at": "2024-06-05"}
    data = scenario(PAIR, "mid_market", days=4, events=[stays, back])
    simulation = Simulation(data, out=tmp_path)
    simulation.step()  # The second day has been cleared by now.
    roof = simulation.members["roof"]
    roof.remove()
    bills = finished(simulation).bills.query("member == 'roof'")
    assert roof not in simulation.agents
    assert list(bills["in_community"]) == [True, True, False, False]
    assert list(bills["cost"]) == approx([-4.2, -4.2, -1.2, -1.2])
    assert "At 2024-06-04 00:00, roof was removed." in simulation.results().run["notes"]
    with pytest.raises(InputError, match="changed on its way"):
        simulate(data, tmp_path, resume=True)


def test_operators_and_cars_are_refused_removal_until_the_run_has_ended():
    simulation = Simulation(scenario([member("home", car())]))
    for agent in (simulation.operator, simulation.cars["home/ev"]):
        with pytest.raises(ValueError, match=f'"{agent.name}" cannot be removed'):
            agent.remove()
    finished(simulation)
    simulation.remove_all_agents()
    assert not simulation.agents and "changes" not in simulation.results().run


def test_two_operators_hold_gates_of_a_new_kind_at_the_same_time():
    class Poll(Gate):
        def while_open(self):
            yield self.model.now + 60

        def decide(self):
            self.total = sum(self.inbox.values())

    class Voter:
        def __init__(self, name, votes):
            self.name, self.votes = name, votes

        def answer(self, gate):
            gate.operator.receive(gate, self.name, self.votes, "vote")

    model = Simulation(scenario(PAIR))
    began, session = model.now, Session(0, model.run, model.run)
    polls = [Poll(CommunityManager(model), name, session) for name in ("north", "south")]
    voters = [Voter("a", 1), Voter("b", 2)], [Voter("c", 4)]
    for poll, invited in zip(polls, voters, strict=True):
        model.env.process(poll.operator.hold(poll, invited))
    model.env.run(polls[0].closed & polls[1].closed)
    assert [poll.total for poll in polls] == [3, 4] and model.now == began + 60


def test_what_comes_after_all_else_waits_for_a_chain_of_any_length():
    model, order = Simulation(scenario(PAIR)), []

    def gate():
        yield model.after_all_else()
        order.append("gate")

    def chain():
        for _ in range(5):
            yield model.env.timeout(0)
        order.append("outage")

    model.env.process(gate())
    model.env.process(chain())
    model.env.run()
    assert order == ["outage", "gate"]


def test_a_behaviour_that_changes_nothing_is_truthful():
    def intention(markup):
        seller = member("seller", generator(1, 0.1), behaviour={"type": "markup", "markup": markup})
        simulation = Simulation(scenario([seller]))
        simulation.step()
        return simulation.members["seller"].intention

    assert intention(0).truthful and not intention(0.01).truthful


def test_an_idle_outsider_does_not_change_the_prices_of_a_longer_plan():
    """Alone, the day would put all of the month's peak charge on its own slots."""
    inside = [member("home", load(2), battery()), member("shop", load(1))]
    data = scenario(inside, days=2, peak=4.8)
    data["time"]["look_ahead"], data["tariff"]["peak_period"] = "24h", "month"
    away = {"type": "leave", "member": "idle", "at": "2024-06-03"}
    beside = data | {"members": [*inside, member("idle", load(0))], "events": [away]}
    for each in (data, beside):
        first_day = simulate(each).table("prices")["price"].to_numpy()[:24]
        assert first_day == approx(np.full(24, 0.3 + 4.8 / 48))


def test_a_run_in_which_a_script_sets_who_belongs_is_not_appraised_as_if_it_had_not():
    panels = pv(0.5, investment={"fixed": 1000, "years": 10})
    data = scenario([member("home", load(2), panels), member("roof", pv(1))], days=2)
    simulation = Simulation(data)
    simulation.members["roof"].belongs = False
    results = finished(simulation)
    assert "investments" not in results.names and "A script set" in results.run["notes"][-1]
    assert "investments" in simulate(data).names

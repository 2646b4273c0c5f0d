"""What members remember through `Simulation.change`. Gains are hand arithmetic."""

from copy import deepcopy

import pytest
from pytest import approx

from simulator import Simulation
from tests.invented import generator, load, member, pv, scenario

KEY = "members.seller.behaviour"


def lone_seller(behaviour, days, **keys):
    """Its ask of 0.1 · (1 + markup) sets the price, so it gains 4.8 · markup a day."""
    seller = member("seller", generator(4, 0.1), behaviour=behaviour)
    return Simulation(scenario([seller, member("home", load(2))], days=days, **keys))


def run(simulation, days):
    for _ in range(days):
        simulation.step()


def noted(simulation, item="markup"):
    return list(simulation.results().table("behaviour").query("item == @item")["value"])


def knowledge(simulation):
    (learners,) = filter(None, simulation.members["seller"].conduct.memories)
    return learners["states"][""]


def test_a_learner_keeps_what_it_knows_of_the_markups_that_remain_and_tries_the_new_one():
    greedy = {"type": "q_learning", "markups": [0, 0.5, 1, 1.5], "exploration": 0}
    simulation = lone_seller(greedy, days=9)
    run(simulation, 5)
    simulation.change({KEY: greedy | {"markups": [1, 0.25, 0.5]}})
    run(simulation, 4)
    assert noted(simulation)[5:] == [1.5, 0.25, 1, 1]
    assert knowledge(simulation)["values"] == approx([4.8, 1.2, 2.4])


def test_propensities_follow_their_markups():
    simulation = lone_seller({"type": "roth_erev", "markups": [0, 0.5, 1]}, days=5)
    run(simulation, 3)
    _, half, whole = knowledge(simulation)["propensities"]
    simulation.change({KEY: {"type": "roth_erev", "markups": [1, 0.5]}})
    assert knowledge(simulation)["propensities"] == [whole, half]
    run(simulation, 2)
    assert noted(simulation)[-1] in (0.5, 1)


def test_an_offer_that_has_left_keeps_its_markup_at_the_gates_of_its_day():
    learner = {"type": "roth_erev", "markups": [0.5, 1, 1.5]}
    simulation = lone_seller(learner, days=2, gates={"intraday": ["08:00"]}, forecast="noisy")
    unchanged = Simulation(simulation.loaded_scenario)
    simulation.advance_to("2024-06-03 06:00")
    simulation.change({KEY: learner | {"markups": [0, 0.25]}})
    run(simulation, 1)
    run(unchanged, 1)
    assert simulation.gain == approx(unchanged.gain) and noted(simulation) == noted(unchanged)
    assert simulation.members["seller"].gain == approx(unchanged.members["seller"].gain)


@pytest.mark.parametrize("after", [["roth_erev", "truthful"], ["truthful", "roth_erev"]])
def test_one_more_behaviour_that_does_nothing_changes_no_lesson(after):
    changed, unchanged = lone_seller("roth_erev", days=5), lone_seller("roth_erev", days=5)
    run(changed, 2)
    changed.change({KEY: after})
    run(changed, 3)
    run(unchanged, 5)
    assert noted(changed) == noted(unchanged) and knowledge(changed) == knowledge(unchanged)


def test_of_two_behaviours_of_one_type_the_one_that_stays_keeps_its_own_memory():
    patient, hasty = ({"type": "leaving", "days": days, "threshold": -1} for days in (5, 1))
    simulation = lone_seller([hasty, patient], days=3)
    run(simulation, 2)
    conduct = simulation.members["seller"].conduct
    before = deepcopy(conduct.memories)
    simulation.change({KEY: [patient]})
    assert conduct.memories == [before[1]] != [before[0]]


def test_the_saving_of_another_device_is_estimated_anew():
    def adopting(kw):
        panels = pv(kw, investment={"fixed": 1e6, "years": 20})
        return {"type": "adopting", "device": panels, "max_payback_years": 1}

    home = member("home", load(2), behaviour=adopting(1))
    simulation = Simulation(scenario([home], "standalone", days=2))
    simulation.step()
    simulation.change({"members.home.behaviour": adopting(2)})
    simulation.step()
    assert noted(simulation, "pv_yearly_saving") == approx([8760 * 0.3, 2 * 8760 * 0.3])

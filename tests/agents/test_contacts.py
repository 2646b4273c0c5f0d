"""Shared statistics of contacts, against a plain pass over each member's own list."""

import tracemalloc
from dataclasses import replace
from statistics import fmean

import numpy as np
import pytest

from agents import Contact, Situation
from agents.behaviour.behaviours import reaches
from agents.behaviour.contacts import Circle, Group
from markets import Horizon
from markets.basics.tolerances import SOLVER_TOL
from simulator import Simulation
from tests.invented import generator, member, scenario


def crowd(seed):
    """Gains lie so close that the tolerance decides, and in every other crowd they rise."""
    rng = np.random.default_rng(seed)
    gains = rng.choice([-2, 3], 20) * (1 + 0.4 * SOLVER_TOL * rng.integers(12, size=20))
    gains = np.sort(gains) if seed % 2 else gains
    return [
        Contact(f"m{n:02}", gain, rng.random() < 0.8, n / 10, 0.0, (), (), rng.random() < 0.8)
        for n, gain in enumerate(gains.tolist())
    ]


def gain_inside(contact):
    return contact.gain if contact.belongs else None


@pytest.mark.parametrize("seed", range(6))
def test_the_best_seller_and_the_mean_are_those_of_a_pass_over_all_the_others(seed):
    contacts = crowd(seed)
    group = Group(contacts)
    for place, own in enumerate(contacts):
        circle, others = Circle(group, place), [each for each in contacts if each is not own]
        assert circle.mean(gain_inside) == fmean(each.gain for each in others if each.belongs)
        for start in (own.gain, -5.0, 3.0, 5.0):
            best, gain = None, start
            for each in others:
                if each.sells and each.belongs and not reaches(gain, each.gain):
                    best, gain = each, each.gain
            assert circle.best_seller(start) is best


def test_a_situation_takes_and_gives_its_contacts_as_a_tuple():
    contacts = tuple(crowd(0))
    blank = Situation("m01", 0, Horizon.of(1, 0.3, 0.1), {}, 0)
    assert blank.contacts == () and blank.circle.mean(gain_inside) == 0
    assert replace(blank, contacts=contacts).contacts == contacts
    among_them = replace(blank, contacts=Circle(Group(contacts), 1))
    assert among_them.contacts == (contacts[0], *contacts[2:])


def test_what_members_see_of_everyone_takes_memory_in_proportion_to_their_number():
    def bytes_for(count):
        sellers = member("seller", generator(2, 0.1), count=count, behaviour="imitating")
        simulation = Simulation(scenario([sellers], slots=1))
        tracemalloc.start()
        simulation._timeline.who.society.look(0)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        simulation.release()
        return peak

    assert bytes_for(400) < 1000 * 400  # A list of 399 for each would take 3,192 bytes.

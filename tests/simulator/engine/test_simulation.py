"""The Mesa model."""

import gc
import inspect
import weakref

import mesa
import pytest
from pytest import approx

import agents
from simulator import InputError, Simulation, load_results, load_scenario, simulate
from tests.invented import (
    LOSSLESS,
    assert_balanced,
    assert_same_tables,
    battery,
    car,
    eventful,
    generator,
    load,
    member,
    pv,
    scenario,
)

PAIR = scenario([member("home", load(1)), member("roof", pv(2))], days=3)


def test_stepping_and_looking_give_the_same_tables_as_simulate():
    simulation = Simulation(eventful(3))
    for day in (3, 4, 5):
        for clock in ("00:00", "09:10", "10:00", "11:00", "12:00", "23:00"):
            simulation.advance_to(f"2024-06-0{day} {clock}")
            assert simulation.state()["stored_kwh"].min() >= 0
        simulation.step()
        assert simulation.results().bills["day"].nunique() == day - 2
    assert not simulation.running and simulation.results().complete
    assert_same_tables(simulation.results(), simulate(eventful(3)))


def test_agents_hold_their_last_bill_and_the_manager_its_prices_and_fees():
    simulation = Simulation(PAIR, {"market.fee": 0.01})
    simulation.step()
    home = simulation.members["home"]
    assert (home.cost, home.standalone_cost, home.gain) == approx((24 * 0.07, 7.2, 24 * 0.23))
    assert (home.power_kw, simulation.operator.income) == approx((-1, 24 * 0.02))
    assert simulation.operator.prices["community"] == approx(0.06)
    assert isinstance(simulation, mesa.Model) and simulation.steps == 1


def test_each_agent_has_its_public_type_and_no_twin_is_among_them():
    plant = member("plant", {"type": "chp", "max_kw": 4, "cost_factor": 0.2})
    members = [*PAIR["members"], member("both", load(1), car()), plant]
    everyone = Simulation(scenario(members, "standalone")).agents
    assert dict(zip(everyone.get("name"), map(type, everyone), strict=True)) == {
        "home": agents.Consumer,
        "roof": agents.Producer,
        "both": agents.Prosumer,
        "both/ev": agents.Car,
        "plant": agents.CHPUnit,
        "manager": agents.CommunityManager,
    }
    assert len(everyone.select(agent_type=agents.Member)) == 4
    on_feeder = scenario(
        [member("a", load(1), bus=2)], {"type": "distribution", "feeder": "ieee33"}
    )
    assert type(Simulation(on_feeder).operator) is agents.DSO


def test_a_cars_charge_and_whereabouts_can_be_watched():
    late = {"periods": {"00:00": 0.3, "22:00": 0.1}}
    night = car(4, "21:00", "06:00", name="night")
    simulation = Simulation(scenario([member("a", car(9, **LOSSLESS), night)], buy=late))
    commuter, other = simulation.cars["a/ev"], simulation.cars["a/night"]
    seen = []
    for clock in ("00:00", "07:00", "12:00", "17:00", "23:00"):
        simulation.advance_to(f"2024-06-03 {clock}")
        seen.append((commuter.at_home, round(commuter.stored_kwh, 6), other.at_home))
    assert seen == [
        (True, 20, False),
        (True, 20, True),
        (False, 16, True),
        (True, 11, True),
        (True, 15.5, False),
    ]


def test_the_datacollector_takes_each_day():
    simulation = Simulation(PAIR, agent_reporters={"kw": lambda a: getattr(a, "power_kw", None)})
    simulation.run_model()
    assert list(simulation.datacollector.get_model_vars_dataframe()["total_gain"]) == approx(
        [6, 12, 18]
    )
    homes = simulation.datacollector.get_agent_vars_dataframe().query("name == 'home'")
    assert list(homes["gain"]) == approx([6] * 3) and list(homes["kw"]) == [-1] * 3


def test_a_collector_of_ones_own_is_left_to_its_owner():
    simulation = Simulation(PAIR)
    simulation.datacollector = mesa.DataCollector(
        agenttype_reporters={agents.Member: {"g": "gain"}}
    )
    simulation.step()
    assert not any(simulation.datacollector._agenttype_records)
    simulation.datacollector.collect(simulation)
    table = simulation.datacollector.get_agenttype_vars_dataframe(agents.Member)
    assert list(table["g"]) == approx([6, 0])


def test_batch_run_sweeps_dotted_keys_and_reports_the_last_day():
    growing = scenario([member("home", load([1] * 24 + [2] * 24)), member("roof", pv(3))], days=2)
    parameters = {"scenario": [growing], "market.fee": [0, 0.025]}
    rows = mesa.batch_run(Simulation, parameters, display_progress=False)
    homes = [row for row in rows if row["name"] == "home"]
    assert [row["total_gain"] for row in homes] == approx([72 * 0.25, 72 * 0.2])
    assert [row["gain"] for row in homes] == approx([48 * 0.25, 48 * 0.2])


NOISY = {"scenario": [scenario(PAIR["members"], forecast="noisy")]}


def costs_of_a_batch(parameters, **options):
    rows = mesa.batch_run(Simulation, NOISY | parameters, display_progress=False, **options)
    return [row["total_cost"] for row in rows if row["name"] == "home"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_batch_run_replicates_by_seeds_among_its_parameters():
    apart = [simulate(load_scenario(*NOISY["scenario"], {"seed": seed})) for seed in range(3)]
    costs = costs_of_a_batch({"seed": range(3)})
    assert costs == approx([each.summary()["cost"] for each in apart]) and len(set(costs)) == 3


@pytest.mark.filterwarnings("ignore:The `iterations` keyword")
def test_batch_runs_iterations_give_equal_runs_with_a_warning():
    with pytest.warns(UserWarning, match=r'equal runs.*"seed": range'):
        assert len(set(costs_of_a_batch({}, iterations=3))) == 1


@pytest.mark.filterwarnings("error::UserWarning")
def test_seeds_given_as_rng_are_used_or_warned_of():
    if "rng" not in inspect.signature(mesa.batch_run).parameters:
        assert len(set(costs_of_a_batch({"rng": [1, 2]}))) == 2
        return
    assert len(set(costs_of_a_batch({}, rng=[1, 2]))) == 2
    with pytest.warns(UserWarning, match="those seeds are not used"):
        costs_of_a_batch({"rng": [1, 2]})


def test_a_reporter_by_name_gives_nothing_for_the_agents_that_lack_it():
    simulation = Simulation(PAIR, agent_reporters={"kw": "power_kw"})
    simulation.step()
    kw = simulation.datacollector.get_agent_vars_dataframe().set_index("name")["kw"]
    assert kw.dropna().to_dict() == {"home": -1, "roof": 2} and "manager" in kw


def test_a_change_holds_from_the_next_gate_for_members_and_twins(tmp_path):
    simulation = Simulation(PAIR, out=tmp_path)
    simulation.advance_to("2024-06-03 09:00")
    simulation.change({"tariff.buy": 0.4, "market": "mid_market"})
    simulation.step()
    simulation.change({"members.home.devices.load.power": 1.5})
    simulation.step()
    bills = simulation.results().bills.query("member == 'home'")
    assert list(bills["standalone_cost"]) == approx([7.2, 36 * 0.4])
    assert list(bills["cost"]) == approx([1.2, 24 * 0.225 + 12 * 0.4])
    assert_balanced(simulation.results())
    assert len(load_results(tmp_path).run["changes"]) == 2
    with pytest.raises(InputError, match="it was changed on its way"):
        simulate(PAIR, tmp_path, resume=True)


def test_an_agent_can_be_changed_by_hand():
    simulation = Simulation(PAIR)
    simulation.step()
    simulation.members["roof"].belongs = False
    simulation.run_model()
    assert list(simulation.results().bills.query("member == 'home'")["gain"]) == approx([6, 6, 0])


def test_what_cannot_change_and_a_time_in_the_past_are_refused_without_ending_the_run():
    simulation = Simulation(PAIR)
    simulation.step()
    with pytest.raises(InputError, match="cannot change which devices each member has"):
        simulation.change({"members.home.devices": [battery()]})
    with pytest.raises(InputError, match="does not lie between the present, 2024-06-04 00:00"):
        simulation.advance_to("2024-06-03 12:00")
    assert simulation.running


def test_a_resumed_simulation_knows_its_agents_state(tmp_path):
    data = scenario([member("a", load(1), car()), member("b", generator(3, 0.1))], days=3)
    first = Simulation(data, out=tmp_path)
    first.step()
    first.results()
    second = Simulation(data, out=tmp_path, resume=True)
    assert second.days_done == 1 and second.state().equals(first.state())


def test_a_notebook_shows_tables_in_which_text_stays_text():
    loaded = load_scenario(scenario([member("<b>", load(1), attributes={"x": "<i>"})], name="<u>"))
    simulation = Simulation(loaded)
    before = simulation.results()._repr_html_()
    simulation.step()
    for shown in (loaded, simulation, simulation.results()):
        page = shown._repr_html_()
        assert "<table" in page and "&lt;b&gt;" in page
        assert not any(tag in page + before for tag in ("<b>", "<i>", "<u>"))


def test_a_finished_simulation_is_freed():
    simulation = Simulation(PAIR)
    simulation.run_model()
    gone = weakref.ref(simulation)
    del simulation
    gc.collect()
    assert gone() is None

"""pandapower's own power flow is the second method here."""

import json
import random

import pandas as pd
import pytest
from pytest import approx

from markets.network.importing import from_pandapower
from simulator import InputError, load_scenario, simulate
from tests.invented import load, member, pv, scenario
from tests.marks import slow_after

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture
def pp():
    pytest.importorskip("pandapower.networks")
    return pytest.importorskip("pandapower")


def on_network(pp, net, folder, market="standalone"):
    """The network's own loads and generators become members."""
    pp.to_json(net, str(folder / "net.json"))
    net.sgen["q_mvar"] = 0.0
    members = [
        member(
            f"load-{row.Index}",
            load(1000 * row.p_mw * row.scaling, kvar_per_kw=row.q_mvar / row.p_mw),
            bus=row.bus,
        )
        for row in net.load.itertuples()
    ]
    members += [
        member(f"pv-{row.Index}", pv(1000 * row.p_mw * row.scaling), bus=row.bus)
        for row in net.sgen.itertuples()
    ]
    network = {"feeder": {"pandapower": str(folder / "net.json")}, "voltage": [0.8, 1.2]}
    return scenario(members, market, slots=1, network=network)


def assert_agrees(pp, net, results):
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    theirs = net.res_bus["vm_pu"].dropna().rename(index=str).to_dict()
    assert results.table("voltages").set_index("bus")["voltage_pu"].to_dict() == approx(
        theirs, abs=1e-5
    )
    loading = results.table("branches").set_index("branch")["loading"]
    for kind in ("line", "trafo"):
        for index, percent in net[f"res_{kind}"]["loading_percent"].fillna(0).items():
            assert loading.get(f"{kind} {index}", 0) == approx(percent / 100, abs=1e-4)
    lost = 1000 * (net.res_line["pl_mw"].sum() + net.res_trafo["pl_mw"].sum())
    assert results.summary()["losses_kwh"] == approx(lost, rel=1e-3)


@pytest.mark.parametrize(
    "name",
    slow_after(
        2,
        [
            "create_cigre_network_lv",
            "create_cigre_network_mv",
            "create_kerber_dorfnetz",
            "create_kerber_landnetz_freileitung_1",
            "mv_oberrhein",
        ],
    ),
)
def test_pandapowers_networks_agree_with_its_power_flow(pp, name, tmp_path):
    net = getattr(pp.networks, name)()
    assert_agrees(pp, net, simulate(on_network(pp, net, tmp_path)))


@pytest.mark.parametrize("name", slow_after(1, ["create_cigre_network_mv", "mv_oberrhein"]))
def test_so_do_they_with_every_switch_closed(pp, name, tmp_path):
    net = getattr(pp.networks, name)()
    net.switch["closed"] = True
    assert_agrees(pp, net, simulate(on_network(pp, net, tmp_path)))


def awkward(pp):
    """Taps on both sides, a step-up transformer, parallel branches, a shunt and a dead bus."""
    net = pp.create_empty_network(f_hz=60)
    pp.create_buses(net, 8, [20, 20, 0.4, 0.4, 0.4, 0.4, 10, 0.4])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_line(net, 0, 1, 9, "NA2XS2Y 1x95 RM/25 12/20 kV")
    for _ in range(2):
        pp.create_transformer(net, 1, 2, "0.25 MVA 20/0.4 kV", tap_pos=-2, df=0.9)
    plate = {"vk_percent": 5, "vkr_percent": 1, "pfe_kw": 0.4, "i0_percent": 1.5, "parallel": 2}
    tap = {"tap_side": "lv", "tap_pos": 2, "tap_neutral": 1, "tap_step_percent": 1.5}
    pp.create_transformer_from_parameters(
        net, 6, 4, 0.1, 10.5, 0.41, **plate, **tap, tap_changer_type="Ratio"
    )
    pp.create_line(net, 3, 2, 0.2, "NAYY 4x50 SE", parallel=2, df=0.7)
    pp.create_switch(net, 3, 4, "b")
    pp.create_switch(net, 7, pp.create_line(net, 4, 7, 0.3, "NAYY 4x50 SE"), "l", closed=False)
    pp.create_line(net, 4, 5, 0.1, "NAYY 4x50 SE", in_service=False)
    pp.create_shunt(net, 4, q_mvar=-0.01, p_mw=0.0001, step=2, max_step=2, vn_kv=0.42)
    pp.create_loads(net, [3, 6], [0.06, 0.03], [0.02, 0.01])
    return net


@pytest.mark.parametrize("market", ["marginal", {"type": "distribution", "losses": True}])
def test_an_awkward_network_agrees_too(pp, tmp_path, market):
    net = awkward(pp)
    results = simulate(on_network(pp, net, tmp_path, market))
    assert_agrees(pp, net, results)
    assert results.run["notes"] == [
        "The network's own 2 × load are left out. Only members are on it.",
        "In the network, 1 × line are out of service.",
        "No source reaches the network's bus 5, 7.",
    ]
    if "feeder" in results.names:
        supplied = 1000 * net.res_ext_grid["p_mw"].sum()
        assert results.clearings["objective"][0] == approx(0.3 * supplied, rel=1e-6)
        assert results.table("feeder")["flow_kw"][0] == approx(supplied, rel=1e-6)


def test_the_linear_clearing_follows_taps_and_the_sources_voltage(pp, tmp_path):
    results = simulate(on_network(pp, awkward(pp), tmp_path, "distribution"))
    linear = results.table("feeder").set_index("bus")["voltage_pu"]
    exact = results.table("voltages").set_index("bus")["voltage_pu"]
    assert exact["2"] > 1.06 and (linear - exact).abs().max() < 0.01


@pytest.mark.parametrize(("bus", "cause"), [(5, "bus 5 is dead"), (99, "unknown bus 99")])
@pytest.mark.parametrize("market", ["auction", "distribution"])
def test_a_member_on_a_dead_or_unknown_bus_is_refused(pp, tmp_path, market, bus, cause):
    data = on_network(pp, awkward(pp), tmp_path, market)
    with pytest.raises(InputError, match=f'member "load-0", bus: {cause}') as refusal:
        load_scenario(data, {"members.load-0.bus": bus})
    assert len(refusal.value.faults) == 1


def test_what_cannot_be_modelled_is_refused_by_name(pp, tmp_path):
    net = awkward(pp)
    pp.create_ward(net, 3, 0.01, 0, 0, 0)
    pp.create_impedance(net, 3, 4, 0.1, 0.1, 1, in_service=False)
    with pytest.raises(InputError, match=r"network.feeder: ward 0 cannot be modelled"):
        load_scenario(on_network(pp, net, tmp_path))
    net = awkward(pp)
    net.trafo.loc[0, "tap_changer_type"] = "Ideal"
    with pytest.raises(InputError, match="trafo 0: a tap changer of type Ideal"):
        load_scenario(on_network(pp, net, tmp_path))


def test_a_tap_that_pandapower_ignores_is_told(pp, tmp_path):
    net = awkward(pp)
    net.trafo["tap_changer_type"] = None
    results = simulate(on_network(pp, net, tmp_path))
    assert_agrees(pp, net, results)
    assert "The tap position of trafo 0, trafo 1, trafo 2 has no effect" in results.run["notes"][-1]


def test_the_distribution_market_refuses_two_sources():
    pytest.importorskip("pandapower")
    network = {"feeder": {"pandapower": "mv_oberrhein"}}
    with pytest.raises(InputError, match="must have one source"):
        load_scenario(scenario([member("a", load(1), bus=1)], "distribution", network=network))


@pytest.mark.parametrize("content", ["", "[1]", '{"_object": {}}', "\xff"])
def test_another_file_is_no_network(tmp_path, content):
    (tmp_path / "net.json").write_text(content, encoding="latin-1")
    network = {"feeder": {"pandapower": str(tmp_path / "net.json")}}
    with pytest.raises(InputError, match="not a pandapower network"):
        load_scenario(scenario([member("a", load(1), bus=1)], network=network))


SHARED_CASES = {
    "simbench_lv_rural1": ([0, 1, 2, *range(4, 14)], pv(22), (1.025, 1.0664, 1.696, 8.96, 1)),
    "cigre_lv": (
        [2, 12, 16, 17, 18, 19, 22, 24, 35, 36, 37, 40, 41, 42, 43],
        load(20),
        (0.9253, 1.0, 0.568, 12.79, 0),
    ),
}


@pytest.mark.parametrize("name", SHARED_CASES)
def test_published_feeders_give_pandapowers_figures(sample_data, name):
    buses, device, expected = SHARED_CASES[name]
    feeder = {"pandapower": str(sample_data / "networks" / f"{name}.json")}
    members = [member(f"at-{bus}", device, bus=bus) for bus in buses]
    network = {"feeder": feeder, "voltage": [0.9, 1.05]}
    found = simulate(scenario(members, slots=1, network=network)).summary()
    keys = "lowest_voltage_pu", "highest_voltage_pu", "highest_loading", "losses_kwh"
    assert [found[key] for key in (*keys, "violation_hours")] == approx(expected, rel=1e-3)


@pytest.mark.slow
def test_a_network_with_random_cables_is_always_the_same_and_leaves_random_alone(pp):
    name = "create_kerber_vorstadtnetz_kabel_1"
    random.seed(1)
    state, first = random.getstate(), from_pandapower(name)
    assert random.getstate() == state
    random.seed(0)
    assert from_pandapower(getattr(pp.networks, name)()).branches == first.branches


def test_what_joins_a_bus_to_itself_is_left_out_and_saved_options_get_a_note(pp, tmp_path):
    plain, net = awkward(pp), awkward(pp)
    pp.create_line(net, 3, 3, 0.1, "NAYY 4x50 SE")
    pp.create_switch(net, 4, 4, "b")
    pp.set_user_pf_options(net, trafo_model="pi")
    results = simulate(on_network(pp, net, tmp_path))
    assert_agrees(pp, plain, results)
    notes = " ".join(results.run["notes"])
    assert "left out of the network: line 4, switch 2." in notes
    assert "user_pf_options (trafo_model) are not used" in notes


LINE = {"from_bus": 1, "to_bus": 2, "length_km": 0.1, "r_ohm_per_km": 0.6, "x_ohm_per_km": 0.08}
TRAFO = {"hv_bus": 0, "lv_bus": 1, "vn_hv_kv": 20, "vn_lv_kv": 0.4, "pfe_kw": 0.5}
IN_EVERY_VERSION = {
    "bus": [{"vn_kv": 20}, {"vn_kv": 0.4}, {"vn_kv": 0.4}],
    "ext_grid": [{"bus": 0, "vm_pu": 1.02}],
}
VERSION_3 = IN_EVERY_VERSION | {
    "line": [LINE | {"max_i_ka": 0.14, "c_nf_per_km": 200}],
    "shunt": [{"bus": 2, "p_mw": 0.001, "q_mvar": -0.02}],
    "trafo": [
        TRAFO
        | {"sn_mva": 0.25, "vk_percent": 6, "vkr_percent": 1.4, "tap_changer_type": "Ratio"}
        | {"tap_side": "hv", "tap_neutral": 1, "tap_pos": -1, "tap_step_percent": 2.5}
    ],
}
VERSION_1 = IN_EVERY_VERSION | {
    "line": [LINE | {"imax_ka": 0.14, "c_nf_per_km": 200}],
    "shunt": [{"bus": 2, "p_kw": 1, "q_kvar": -20}],
    "trafo": [
        TRAFO
        | {"sn_kva": 250, "vsc_percent": 6, "vscr_percent": 1.4}
        | {"tp_side": "hv", "tp_mid": 1, "tp_pos": -1, "tp_st_percent": 2.5}
    ],
}


def framed(tables, orient="split"):
    about = {"_class": "DataFrame", "orient": orient}
    texts = {name: pd.DataFrame(rows).to_json(orient=orient) for name, rows in tables.items()}
    return {name: about | {"_object": text} for name, text in texts.items()} | {"f_hz": 60}


def bare(tables):
    frames = {name: pd.DataFrame(rows).to_dict() for name, rows in tables.items()}
    return frames | {"parameters": {"parameter": {"f_hz": 60}}}


@pytest.mark.parametrize(
    "old",
    [
        {"_object": json.dumps(framed(VERSION_3))},
        {"_object": json.dumps(framed(VERSION_1))},
        framed(VERSION_1, "columns"),
        bare(VERSION_1),
    ],
)
def test_an_old_file_gives_the_grid_of_a_new_one(old):
    theirs, ours = (
        from_pandapower(json.dumps(stored).encode())
        for stored in ({"_object": framed(VERSION_3)}, old)
    )
    assert vars(ours) == vars(theirs)
    assert ours.branches[1].ratio == approx(0.95) and ours.shunts == {"2": 0.001 + 0.02j}

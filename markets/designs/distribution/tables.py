"""What a cleared dispatch does to the feeder, for the result tables and for the audit."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from markets.basics.accounts import GRID
from markets.basics.series import Array
from markets.basics.tolerances import AC_TOL
from markets.designs.distribution.network import FeederModel
from markets.kit.data.clearing import Clearing, Dispatch, Table, as_table
from markets.kit.settlement import audit
from markets.network.flow import Flows, PowerFlow


class FeederState:
    """Flows and voltages by bus and slot, worked out anew from everyone's kW and kvar."""

    def __init__(
        self, network: FeederModel, power_flow: PowerFlow, dispatch: Dispatch, kvar: Array
    ) -> None:
        self._network, self._power_flow, self._dispatch = network, power_flow, dispatch
        self._tree = tree = network.tree
        self._in_grid = [power_flow.grid.position[bus] for bus in tree.buses]
        outside = network.outside_kva(dispatch.horizon)
        self.kw = network.by_bus(dispatch.offers, dispatch.net_kw) + outside.real
        self.kvar = network.by_bus(dispatch.offers, kvar) + outside.imag
        if network.losses:
            self.voltage = self._ac.voltage_pu[self._in_grid]
            with np.errstate(invalid="ignore"):  # A flow without a solution stays NaN.
                flows = tree.flow_with_losses(self.kw + 1j * self.kvar, self.voltage)
            self.flow_kw, self.flow_kvar = flows.real, flows.imag
        else:
            self.flow_kw, self.flow_kvar = tree.flow(self.kw), tree.flow(self.kvar)
            self.voltage = tree.voltage(self.flow_kw, self.flow_kvar)

    @cached_property
    def _ac(self) -> Flows:
        order = np.argsort(self._in_grid)
        return self._power_flow.solve(self.kw[order], self.kvar[order])

    @property
    def lost_kw(self) -> Array:
        """By slot. It is NaN where the AC flow has no solution."""
        return self.flow_kw[0] + self.kw.sum(axis=0)

    def tables(self, dlmp: Array, peak_price: Array, ac_check: bool) -> dict[str, Table]:
        tree, slots = self._tree, self._dispatch.horizon.slots
        values = {
            "price": dlmp,
            "voltage_pu": self.voltage,
            "flow_kw": self.flow_kw,
            "flow_kvar": self.flow_kvar,
            "injection_kw": self.kw,
            "injection_kvar": self.kvar,
        }
        if self._dispatch.horizon.peak:
            values["peak_price"] = np.broadcast_to(peak_price, dlmp.shape)
        tables: dict[str, Table] = {}
        if ac_check:
            voltage = values["ac_voltage_pu"] = self._ac.voltage_pu[self._in_grid]
            tables["ac_check"] = {
                "slot": np.arange(slots),
                "converged": self._ac.converged,
                "losses_kw": self._ac.loss_kw.sum(axis=0),
                "voltage_error_pu": abs(voltage - self.voltage).max(axis=0),
                "lowest_voltage_pu": voltage.min(axis=0),
                "lowest_bus": [tree.buses[bus] for bus in np.nan_to_num(voltage).argmin(axis=0)],
            }
        tables["feeder"] = {
            "slot": np.repeat(np.arange(slots), len(tree.buses)),
            "bus": tree.buses * slots,
            "parent": ["", *(tree.buses[parent] for parent in tree.parent[1:])] * slots,
        } | {key: value.T.ravel() for key, value in values.items()}
        return tables

    def breaches(self) -> Iterator[str]:
        network, tree, horizon = self._network, self._tree, self._dispatch.horizon
        kw, (lowest, highest) = self._dispatch.units.kw, network.voltage
        most_in, most_out, most_kvar = network.substation.limits()
        outside = np.maximum(lowest - self.voltage, self.voltage - highest)
        outside[0] = 0
        supplied = self.flow_kw[:1]
        excesses = {
            "the voltage is outside its limits": 3 * kw * outside,  # To 1e-6 pu.
            "the substation is overloaded": np.maximum(supplied - most_in, -supplied - most_out),
            "the substation gives too many kvar": abs(self.flow_kvar[:1]) - most_kvar,
        }
        if not network.losses:
            excesses["a line is overloaded"] = abs(self.flow_kw) - tree.max_kw[:, None]
        else:
            excesses = {rule: excess - AC_TOL * kw for rule, excess in excesses.items()}
            for branch, slot in np.argwhere(self._ac.loading > 1 + AC_TOL)[:1]:
                name = self._power_flow.grid.branches[branch].name
                yield f"at {horizon.label(slot)} {name} is overloaded"
        for rule, excess in excesses.items():
            for bus, slot in np.argwhere(audit.beyond(excess, kw, self.flow_kw[: len(excess)]))[:1]:
                yield f"at {horizon.label(slot)} {rule} at bus {tree.buses[bus]}"


def by_source(clearing: Clearing, microgrids: Sequence[str]) -> Table:
    """Cost and energy by source, for the DSO's market and for each microgrid."""
    dispatch, trades = clearing.dispatch, clearing.trades
    energy, paid = dispatch.surplus_kwh.sum(axis=1), clearing.cost - dispatch.running_cost
    inside = np.isin(clearing.members, microgrids)
    generates = np.array([any(d.role == "produces" for d in o.devices) for o in dispatch.offers])
    supplied = float((trades.grid_import - trades.grid_export).sum())
    utility = sum(transfer.amount for transfer in clearing.transfers if transfer.payee == GRID)
    utility += clearing.paid("peak").sum()
    rows = [("market", "utility", utility, supplied)]
    for source, group in (("generators", ~inside & generates), ("loads", ~inside & ~generates)):
        rows.append(("market", source, dispatch.running_cost[group].sum(), energy[group].sum()))
    for n in np.flatnonzero(inside).tolist():
        name = clearing.members[n]
        plans = zip(dispatch.offers[n].devices, dispatch.schedules[n], strict=True)
        made = dispatch.horizon.hours * sum(s.power.sum() for d, s in plans if d.role != "consumes")
        rows.append(("market", name, -paid[n], energy[n]))
        rows.append((name, "exchange", paid[n], -energy[n]))
        rows.append((name, "own", dispatch.running_cost[n], made))
    return as_table(("entity", "source", "cost", "energy_kwh"), rows)

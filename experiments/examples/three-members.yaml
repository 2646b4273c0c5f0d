# The two-hour example of Savelli et al.: a consumer, a prosumer and a store.
# The paper gives no battery power, and 10 kW never binds.
name: three-members
time: {start: 2024-01-01, slots: 2, step: 1h}
tariff: {buy: 0.15, sell: 0.045, peak: 0.18}
market: {type: marginal, fee: 0.01}
members:
  - name: consumer
    devices:
      - {type: load, power: [0, 3]}
  - name: prosumer
    devices:
      - {type: pv, power: [10, 0]}
      - {type: load, power: [0, 2]}
  - name: store
    devices:
      - type: battery
        capacity_kwh: 4
        power_kw: 10
        charge_efficiency: 0.9
        discharge_efficiency: 0.95
        wear_cost: 0.04

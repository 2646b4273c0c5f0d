# 7 prosumers with wishes, a shared store and 3 shared generators.
# Tariff, store and generator sizes are from Onugha's thesis, and profiles from SimBench.
# Fuel costs and the sizes of loads and panels are invented.
name: preference-1
currency: AUD
time: {start: 2024-06-04, days: 1, step: 1h, timezone: Europe/Berlin}
tariff: {buy: 0.335336, sell: 0.135336}
market: {type: preference, fee: 0.01}
members:
  - name: prosumer
    count: 7
    preferences:
      buy: {utility: cobb_douglas, rule: price}
      sell: {utility: perfect_complements, rule: price}
    devices:
      - {type: load, power: {profile: household, annual_kwh: 24000}}
      - {type: pv, power: {profile: pv, annual_kwh: 7000}}
  - name: store
    shared: true
    devices:
      - type: battery
        capacity_kwh: 40
        min_kwh: 10
        power_kw: 20
        charge_efficiency: 0.9
        discharge_efficiency: 0.9
  - name: generators
    shared: true
    devices:
      - {type: generator, max_kw: 5, cost: 0.20, quadratic_cost: 0.004}
      - {type: generator, max_kw: 5, cost: 0.23, quadratic_cost: 0.004}
      - {type: generator, max_kw: 5, cost: 0.26, quadratic_cost: 0.004}

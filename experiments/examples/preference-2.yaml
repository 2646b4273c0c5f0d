# 7 producers and 8 consumers with wishes, a shared store and 2 shared generators.
# Tariff, store and generator sizes are from Onugha's thesis, and profiles from SimBench.
# Fuel costs and the sizes of loads and panels are invented.
name: preference-2
currency: AUD
time: {start: 2024-06-04, days: 1, step: 1h, timezone: Europe/Berlin}
tariff: {buy: 0.335336, sell: 0.135336}
market: {type: preference, fee: 0.01}
members:
  - name: consumer
    count: 8
    preferences: {buy: {utility: cobb_douglas, rule: price}}
    devices:
      - {type: load, power: {profile: household, annual_kwh: 28000}}
  - name: producer
    count: 7
    preferences: {sell: {utility: perfect_complements, rule: price}}
    devices:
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
      - {type: generator, max_kw: 5, cost: 0.24, quadratic_cost: 0.004}
      - {type: generator, max_kw: 10, cost: 0.20, quadratic_cost: 0.003}

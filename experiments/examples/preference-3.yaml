# 5 prosumers, 20 consumers and a wind turbine with wishes, and shared assets.
# Tariff, store and generator sizes are from Onugha's thesis, and profiles from SimBench.
# Fuel costs and the sizes of loads and panels are invented.
name: preference-3
currency: EUR
time: {start: 2024-06-04, days: 1, step: 1h, timezone: Europe/Berlin}
tariff: {buy: 0.3192, sell: 0.1192}
market: {type: preference, fee: 0.01}
members:
  - name: prosumer
    count: 5
    preferences:
      buy: {utility: cobb_douglas, rule: price}
      sell: {utility: perfect_complements, rule: price}
    devices:
      - {type: load, power: {profile: household, annual_kwh: 24000}}
      - {type: pv, power: {profile: pv, annual_kwh: 9000}}
  - name: consumer
    count: 20
    preferences: {buy: {utility: cobb_douglas, rule: price}}
    devices:
      - {type: load, power: {profile: household, annual_kwh: 30000}}
  - name: wind
    preferences: {sell: {utility: perfect_complements, rule: price}}
    devices:
      - {type: wind, power: {profile: wind, scale: 15}}
  - name: store
    shared: true
    devices:
      - type: battery
        capacity_kwh: 50
        min_kwh: 10
        power_kw: 25
        charge_efficiency: 0.9
        discharge_efficiency: 0.9
  - name: generators
    shared: true
    devices:
      - {type: generator, name: microturbine, max_kw: 30, cost: 0.19, quadratic_cost: 0.001}
      - {type: generator, name: fuel cell, max_kw: 20, cost: 0.23, quadratic_cost: 0.001}

# 15 prosumers with 6 generators in 3 neighbourhoods, who negotiate by ADMM.
# The shape is that of Moret and Pinson. Profiles are from SimBench, and prices are invented.
name: collective
time: {start: 2024-09-09, days: 7, step: 1h, timezone: Europe/Berlin}
tariff:  # A wholesale price, and 0.10 more for imports.
  sell: [0.052, 0.044, 0.036, 0.031, 0.035, 0.048, 0.071, 0.094, 0.088, 0.066, 0.047, 0.035,
         0.028, 0.026, 0.033, 0.046, 0.068, 0.099, 0.128, 0.137, 0.109, 0.083, 0.068, 0.058]
  buy:  [0.152, 0.144, 0.136, 0.131, 0.135, 0.148, 0.171, 0.194, 0.188, 0.166, 0.147, 0.135,
         0.128, 0.126, 0.133, 0.146, 0.168, 0.199, 0.228, 0.237, 0.209, 0.183, 0.168, 0.158]
market:
  type: collective
  method: admm
  fee: 0.001
  # links: [{between: [north, east], fee: 0.02}, {between: [east, west], fee: 0.01}]
members:
  - name: north
    count: 3
    neighbourhood: north
    devices: &home
      - &load {type: load, power: {profile: household, annual_kwh: 6000}}
      - &pv {type: pv, power: {profile: pv, annual_kwh: 2500}}
      - &boiler {type: flexible_load, max_kw: 0.5, daily_kwh: 6, random_curve: {}}
  - name: north-base
    neighbourhood: north
    devices: &base
      - *load
      - *pv
      - *boiler
      - {type: generator, max_kw: {uniform: [1, 2]}, random_curve: {level: 0.8}}
  - name: north-peak
    neighbourhood: north
    devices: &peak
      - *load
      - *boiler
      - {type: generator, max_kw: {uniform: [1, 2]}, random_curve: {level: 2.5}}
  - {name: east, count: 3, neighbourhood: east, devices: *home}
  - {name: east-base, neighbourhood: east, devices: *base}
  - {name: east-peak, neighbourhood: east, devices: *peak}
  - {name: west, count: 3, neighbourhood: west, devices: *home}
  - {name: west-base, neighbourhood: west, devices: *base}
  - {name: west-peak, neighbourhood: west, devices: *peak}

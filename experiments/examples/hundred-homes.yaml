# 100 homes in three income groups, 50 EVs and 5 CHPs, priced by supply and demand.
# The shape is that of Foroozandeh et al. Profiles are from SimBench, and the rest is invented.
name: hundred-homes
time: {start: 2024-06-03, days: 1, step: 1h, timezone: Europe/Lisbon}
tariff:
  # Flat:     buy: 0.155
  # Two-rate: buy: {periods: {"08:00": 0.19, "22:00": 0.10}}
  buy:
    periods: {"08:00": 0.17, "09:00": 0.226, "11:00": 0.17, "18:00": 0.226, "21:00": 0.17, "22:00": 0.103}
  sell: 0.045
market: {type: supply_demand, objective: squared_benefit}
members:
  - name: low
    count: 30
    connection_kw: 13.8
    devices:
      - {type: load, power: {profile: household, annual_kwh: 5000}}
  - name: medium
    count: 60
    connection_kw: 17.25
    devices:
      - {type: load, power: {profile: household, annual_kwh: 7500}}
      - {type: pv, power: {profile: pv, annual_kwh: 3000}}
      - &car
        type: ev
        share: 0.5
        capacity_kwh: {choice: [27, 36, 40, 52]}
        min_kwh: 5
        initial_kwh: 20
        power_kw: {choice: [3.7, 7.4]}
        discharge_kw: 3.7
        charge_efficiency: 0.92
        discharge_efficiency: 0.92
        trips:
          - leave: {choice: ["07:00", "08:00", "09:00"]}
            back: {choice: ["16:00", "17:00", "18:00", "19:00"]}
            kwh: {uniform: [4, 12]}
  - name: high
    count: 10
    connection_kw: 27.6
    devices:
      - {type: load, power: {profile: household, annual_kwh: 12000}}
      - {type: pv, power: {profile: pv, annual_kwh: 6000}}
      - {<<: *car, share: 1, capacity_kwh: {choice: [40, 62]}}
      - {<<: *car, share: 1, capacity_kwh: {choice: [75, 90]}, initial_kwh: 45, discharge_kw: 7.4}
  - name: chp
    count: 5
    devices:
      - {type: chp, max_kw: 10, cost_factor: 0.2}

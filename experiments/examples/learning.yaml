# 90 days of forecast errors, mishaps, and a generator that learns its mark-up.
# Profiles are from SimBench, and the rest is invented.
name: learning
time: {start: 2024-03-01, days: 90, step: 1h, timezone: Europe/Berlin}
tariff: {buy: 0.30, sell: 0.06}
market: {type: marginal}
forecast: {type: noisy, error: 0.15}
gates: {intraday: ["12:00"]}
imbalance: {penalty: 0.02}
events:
  - {type: ev_late, probability: 0.05, hours: 2}
  - {type: outage, member: engine, at: 2024-04-10 14:00, hours: 6}
members:
  - name: home
    count: 8
    absorb_errors: true
    behaviour: {type: inattentive, share: 0.25, probability: 0.4}
    devices:
      - {type: load, power: {profile: household, annual_kwh: 4500}}
      - {type: pv, share: 0.5, power: {profile: pv, annual_kwh: 3000}}
      - {type: battery, share: 0.25, capacity_kwh: 6, power_kw: 3, wear_cost: 0.02}
      - type: ev
        share: 0.125
        capacity_kwh: 50
        initial_kwh: 25
        power_kw: 7.4
        trips: [{leave: "08:00", back: "18:00", kwh: 9}]
  - name: engine
    behaviour: {type: q_learning, markups: [0, 0.5, 1.0, 1.4, 2.0]}
    devices:
      - {type: generator, max_kw: 20, cost: 0.12}

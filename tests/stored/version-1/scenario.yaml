# Invented. Alone, the café pays 0.30 for each of its 6 kWh, and the roof gets 0.10 for each of its 4.
version: 1
name: stored
seed: 3
currency: EUR
time: {start: 2024-06-03 12:00, slots: 2, step: 1h, timezone: Europe/Berlin}
tariff: {buy: {periods: {"06:00": 0.30, "22:00": 0.20}}, sell: 0.10, peak: 0}
market: {type: mid_market, fee: 0}
forecast: {type: perfect}
gates: {day_ahead: {opens: "09:00", closes: "11:00"}, intraday: ["13:00"]}
imbalance: {penalty: 0.02}
solver: {name: auto, time_limit: 60}
events:
  - {type: missed_gate, member: roof, probability: 0}
members:
  - name: café
    connection_kw: 10
    devices:
      - {type: load, power: {file: meter.csv, column: load, unit: Wh, stamp: end}}
      - {type: battery, capacity_kwh: 2, power_kw: 1}
  - name: roof
    count: 2
    behaviour: truthful
    devices:
      - {type: pv, power: [1, 1]}

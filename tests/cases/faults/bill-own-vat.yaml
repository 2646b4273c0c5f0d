# The peaks coincide and nothing is traded, so both gains are 0.
time: {start: 2024-01-10, days: 2}
tariff: {buy: 0.30, sell: 0.05, peak: 10, peak_period: month}
market: marginal
members:
  - {name: firm, devices: [{type: load, power: {periods: {"00:00": 0, "08:00": 10, "17:00": 0}}}]}
  - {name: home, tariff: {vat: 0.2}, devices: [{type: load, power: {periods: {"00:00": 0, "12:00": 1, "13:00": 0}}}]}

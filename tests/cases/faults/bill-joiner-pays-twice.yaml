# a brings its paid 10 kW along, so the peaks cost 150. The total is 438, and nobody loses.
time: {start: 2024-01-01, days: 4}
tariff: {buy: 0.2, sell: 0.05, peak: 10, peak_period: month}
market: marginal
members:
  - {name: a, devices: [{type: load, power: 10}]}
  - {name: b, devices: [{type: load, power: 5}]}
events: [{type: join, member: a, at: 2024-01-03}]

# a pays 100 for its peak alone. The total is 268, and the gain 24.
time: {start: 2024-01-01, days: 4}
tariff: {buy: 0.2, sell: 0.05, peak: 10, peak_period: month}
market: marginal
members:
  - {name: a, devices: [{type: load, power: 10}]}
  - {name: b, devices: [{type: generator, max_kw: 10, cost: 0.1}]}
events: [{type: leave, member: a, at: 2024-01-02}]

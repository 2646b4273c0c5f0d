# Invented. The folders beside it were written by version 1.1.
time: {start: 2024-06-30, days: 2, step: 1h}
tariff:
  buy: 0.20
  sell: 0.10
  charges: {network: {grid: 0.10}}
  fixed: 0.50
  peak: 2
  peak_period: month
market: {type: sharing_keys, keys: static, price: 0.20}
members:
  - {name: café, devices: [{type: load, power: 1}]}
  - {name: shop, devices: [{type: load, power: 3}]}
  - {name: roof, shared: true, devices: [{type: pv, power: 2, investment: {fixed: 73000, years: 10}}]}

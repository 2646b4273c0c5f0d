# 96 kWh are traded, all to a, since b has no key.
time: {start: 2024-06-03, days: 2}
tariff: {buy: 0.3, sell: 0.1}
market: {type: sharing_keys, keys: static}
imbalance: {penalty: 0.01}
forecast: {type: noisy, error: 0.001}
members:
  - {name: roof, devices: [{type: pv, power: 4}]}
  - {name: a, key: 0.5, devices: [{type: load, power: 4}]}
  - {name: b, devices: [{type: load, power: 4}]}

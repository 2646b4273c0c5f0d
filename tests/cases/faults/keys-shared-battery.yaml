# Without a key the battery gets no surplus, and the total stays 17.60.
time: {start: 2024-06-03, days: 2}
tariff: {buy: 0.3, sell: 0.1}
market: {type: sharing_keys, keys: static}
members:
  - {name: roof, devices: [{type: pv, power: {periods: {"00:00": 0, "10:00": 10, "14:00": 0}}}]}
  - {name: a, devices: [{type: load, power: 1}]}
  - {name: b, devices: [{type: load, power: 1}]}
  - {name: store, shared: true, devices: [{type: battery, capacity_kwh: 20, power_kw: 10}]}

# The two holders are never inside together, and 192 kWh are traded.
time: {start: 2024-06-03, days: 2}
tariff: {buy: 0.3, sell: 0.05}
market: {type: sharing_keys, keys: static}
members:
  - {name: old, key: 1, devices: [{type: load, power: 5}]}
  - {name: new, key: 1, devices: [{type: load, power: 5}]}
  - {name: roof, devices: [{type: pv, power: 4}]}
events: [{type: leave, member: old, at: 2024-06-04}, {type: join, member: new, at: 2024-06-04}]

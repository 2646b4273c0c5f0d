# b has no key and gets nothing, so 48 kWh are traded.
time: {start: 2024-06-03, days: 2}
tariff: {buy: 0.3, sell: 0.1}
market: {type: sharing_keys, keys: static}
members:
  - {name: roof, devices: [{type: pv, power: 4}]}
  - {name: a, key: 0.5, devices: [{type: load, power: 4}]}
  - {name: b, devices: [{type: load, power: 4}]}
events: [{type: leave, member: a, at: 2024-06-04}]

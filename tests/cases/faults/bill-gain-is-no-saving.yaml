# Without the roof and the community a pays 7.20, and with them 11.20.
time: {start: 2024-06-03, days: 1}
tariff: {buy: 0.3, sell: 0.1}
market: {type: sharing_keys, price: 0.2}
members:
  - {name: a, devices: [{type: load, power: 1}]}
  - {name: b, devices: [{type: load, power: 3}]}
  - {name: roof, shared: true, devices: [{type: pv, power: 2, investment: {fixed: 73000, years: 10}}]}

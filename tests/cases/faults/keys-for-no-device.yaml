# A heat pump that is never adopted earns no key, so 192 kWh are traded.
time: {start: 2024-06-03, days: 2}
tariff: {buy: 0.3, sell: 0.1}
market: {type: sharing_keys, keys: static}
members:
  - name: roof
    devices: [{type: pv, power: 4}]
    behaviour: {type: adopting, innovation: 0, imitation: 0, device: {type: heat_pump, max_kw: 2, heat_kw: 1, cop: 3}}
  - {name: a, devices: [{type: load, power: 4}]}

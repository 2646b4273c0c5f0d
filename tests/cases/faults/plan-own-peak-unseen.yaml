# The shop reckons 600 a year on its own peak, and adopts.
time: {start: 2024-01-01, days: 3}
tariff: {buy: 0.2, sell: 0}
market: standalone
members:
  - name: shop
    tariff: {peak: 10, peak_period: month}
    devices: [{type: load, power: {periods: {"00:00": 1, "12:00": 11, "13:00": 1}}}]
    behaviour: {type: adopting, innovation: 1, max_payback_years: 10, device: {type: battery, capacity_kwh: 5, power_kw: 5, charge_efficiency: 1, discharge_efficiency: 1, investment: {per_kwh: 500, years: 10}}}

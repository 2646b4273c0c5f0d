# 5 kW x 10 x 12 = 600 a year and 8.33 years, over 1, 7, 31 or 32 days alike.
time: {start: 2024-01-01, days: 7}
tariff: {buy: 0.2, sell: 0, peak: 10, peak_period: month}
market: standalone
members:
  - name: shop
    devices:
      - {type: load, power: {periods: {"00:00": 1, "12:00": 11, "13:00": 1}}}
      - {type: battery, capacity_kwh: 5, power_kw: 5, charge_efficiency: 1, discharge_efficiency: 1, investment: {per_kwh: 1000, years: 10}}

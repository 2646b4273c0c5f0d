# A lone member gains 0 under every market.
time: {start: 2024-01-10, days: 2, look_ahead: 24h}
tariff: {buy: {periods: {"00:00": 0.10, "02:00": 0.40}}, sell: 0, peak: 10, peak_period: month}
market: peer_to_peer
members:
  - name: home
    devices:
      - {type: load, power: {schedule: [{days: [thu], value: 12}, {value: 0}]}}
      - {type: flexible_load, max_kw: 10, daily_kwh: 20}

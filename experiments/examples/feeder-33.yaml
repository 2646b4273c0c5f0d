# Three price-making microgrids, five generators and 32 bidding loads on the 33-bus feeder.
# Lines and nominal loads are Baran and Wu's, and profiles are SimBench's. The rest is invented.
name: feeder-33
time: {start: 2024-01-16, days: 1, step: 1h, timezone: Europe/Berlin}
tariff:
  buy: {periods: {"00:00": 0.08, "07:00": 0.12, "16:00": 0.17, "18:00": 0.21, "21:00": 0.11}}
market:
  type: distribution
  feeder: ieee33
  voltage: [0.97, 1.05]
  substation: {import_kw: 6000, export_kw: 0, max_kvar: 4000}
  microgrids: [MG1, MG2, MG3]
  bidding: joint
members:
  - name: MG1
    bus: 17
    connection_kw: 350
    connection_kvar: 60
    devices:
      - {type: load, power: {profile: G0-A, scale: 420}, kvar_per_kw: 0.3}
      - {type: generator, max_kw: 320, cost: 0.06, ramp_kw_per_h: 140, max_kvar: 150}
      - {type: generator, max_kw: 260, cost: 0.11, max_kvar: 120}
  - name: MG2
    bus: 32
    connection_kw: 400
    connection_kvar: 60
    devices:
      - {type: load, power: {profile: G3-A, scale: 450}, kvar_per_kw: 0.3}
      - {type: generator, max_kw: 380, cost: 0.07, ramp_kw_per_h: 160, max_kvar: 180}
      - {type: generator, max_kw: 240, cost: 0.15, max_kvar: 110}
  - name: MG3
    bus: 24
    connection_kw: 450
    connection_kvar: 60
    devices:
      - {type: load, power: {profile: L0-A, scale: 380}, kvar_per_kw: 0.3}
      - {type: pv, power: {profile: PV1, scale: 300}, curtailable: true}
      - {type: generator, max_kw: 340, cost: 0.04, ramp_kw_per_h: 150, max_kvar: 160}
      - {type: generator, max_kw: 300, cost: 0.09, max_kvar: 140}
  - {name: DG1, bus: 3, devices: [{type: generator, max_kw: 650, cost: 0.05, max_kvar: 150}]}
  - {name: DG2, bus: 21, devices: [{type: generator, max_kw: 500, cost: 0.065, max_kvar: 150}]}
  - {name: DG3, bus: 23, devices: [{type: generator, max_kw: 500, cost: 0.085, max_kvar: 150}]}
  - {name: DG4, bus: 19, devices: [{type: generator, max_kw: 400, cost: 0.1, max_kvar: 150}]}
  - {name: DG5, bus: 5, devices: [{type: generator, max_kw: 350, cost: 0.14, max_kvar: 150}]}
  - name: load-2
    bus: 2
    devices: [{type: flexible_load, max_kw: {profile: L0-A, scale: 120}, value: 0.22, kvar_per_kw: 0.60}]
  - name: load-3
    bus: 3
    devices: [{type: flexible_load, max_kw: {profile: G3-A, scale: 108}, value: 0.37, kvar_per_kw: 0.44}]
  - name: load-4
    bus: 4
    devices: [{type: flexible_load, max_kw: {profile: G2-A, scale: 144}, value: 0.28, kvar_per_kw: 0.67}]
  - name: load-5
    bus: 5
    devices: [{type: flexible_load, max_kw: {profile: G0-A, scale: 72}, value: 0.19, kvar_per_kw: 0.50}]
  - name: load-6
    bus: 6
    devices: [{type: flexible_load, max_kw: {profile: L0-A, scale: 72}, value: 0.34, kvar_per_kw: 0.33}]
  - name: load-7
    bus: 7
    devices: [{type: flexible_load, max_kw: {profile: G3-A, scale: 240}, value: 0.25, kvar_per_kw: 0.50}]
  - name: load-8
    bus: 8
    devices: [{type: flexible_load, max_kw: {profile: G2-A, scale: 240}, value: 0.16, kvar_per_kw: 0.50}]
  - name: load-9
    bus: 9
    devices: [{type: flexible_load, max_kw: {profile: G0-A, scale: 72}, value: 0.31, kvar_per_kw: 0.33}]
  - name: load-10
    bus: 10
    devices: [{type: flexible_load, max_kw: {profile: L0-A, scale: 72}, value: 0.22, kvar_per_kw: 0.33}]
  - name: load-11
    bus: 11
    devices: [{type: flexible_load, max_kw: {profile: G3-A, scale: 54}, value: 0.37, kvar_per_kw: 0.67}]
  - name: load-12
    bus: 12
    devices: [{type: flexible_load, max_kw: {profile: G2-A, scale: 72}, value: 0.28, kvar_per_kw: 0.58}]
  - name: load-13
    bus: 13
    devices: [{type: flexible_load, max_kw: {profile: G0-A, scale: 72}, value: 0.19, kvar_per_kw: 0.58}]
  - name: load-14
    bus: 14
    devices: [{type: flexible_load, max_kw: {profile: L0-A, scale: 144}, value: 0.34, kvar_per_kw: 0.67}]
  - name: load-15
    bus: 15
    devices: [{type: flexible_load, max_kw: {profile: G3-A, scale: 72}, value: 0.25, kvar_per_kw: 0.17}]
  - name: load-16
    bus: 16
    devices: [{type: flexible_load, max_kw: {profile: G2-A, scale: 72}, value: 0.16, kvar_per_kw: 0.33}]
  - name: load-17
    bus: 17
    devices: [{type: flexible_load, max_kw: {profile: G0-A, scale: 72}, value: 0.31, kvar_per_kw: 0.33}]
  - name: load-18
    bus: 18
    devices: [{type: flexible_load, max_kw: {profile: L0-A, scale: 108}, value: 0.22, kvar_per_kw: 0.44}]
  - name: load-19
    bus: 19
    devices: [{type: flexible_load, max_kw: {profile: G3-A, scale: 108}, value: 0.37, kvar_per_kw: 0.44}]
  - name: load-20
    bus: 20
    devices: [{type: flexible_load, max_kw: {profile: G2-A, scale: 108}, value: 0.28, kvar_per_kw: 0.44}]
  - name: load-21
    bus: 21
    devices: [{type: flexible_load, max_kw: {profile: G0-A, scale: 108}, value: 0.19, kvar_per_kw: 0.44}]
  - name: load-22
    bus: 22
    devices: [{type: flexible_load, max_kw: {profile: L0-A, scale: 108}, value: 0.34, kvar_per_kw: 0.44}]
  - name: load-23
    bus: 23
    devices: [{type: flexible_load, max_kw: {profile: G3-A, scale: 108}, value: 0.25, kvar_per_kw: 0.56}]
  - name: load-24
    bus: 24
    devices: [{type: flexible_load, max_kw: {profile: G2-A, scale: 504}, value: 0.16, kvar_per_kw: 0.48}]
  - name: load-25
    bus: 25
    devices: [{type: flexible_load, max_kw: {profile: G0-A, scale: 504}, value: 0.31, kvar_per_kw: 0.48}]
  - name: load-26
    bus: 26
    devices: [{type: flexible_load, max_kw: {profile: L0-A, scale: 72}, value: 0.22, kvar_per_kw: 0.42}]
  - name: load-27
    bus: 27
    devices: [{type: flexible_load, max_kw: {profile: G3-A, scale: 72}, value: 0.37, kvar_per_kw: 0.42}]
  - name: load-28
    bus: 28
    devices: [{type: flexible_load, max_kw: {profile: G2-A, scale: 72}, value: 0.28, kvar_per_kw: 0.33}]
  - name: load-29
    bus: 29
    devices: [{type: flexible_load, max_kw: {profile: G0-A, scale: 144}, value: 0.19, kvar_per_kw: 0.58}]
  - name: load-30
    bus: 30
    devices: [{type: flexible_load, max_kw: {profile: L0-A, scale: 240}, value: 0.34, kvar_per_kw: 3.00}]
  - name: load-31
    bus: 31
    devices: [{type: flexible_load, max_kw: {profile: G3-A, scale: 180}, value: 0.25, kvar_per_kw: 0.47}]
  - name: load-32
    bus: 32
    devices: [{type: flexible_load, max_kw: {profile: G2-A, scale: 252}, value: 0.16, kvar_per_kw: 0.48}]
  - name: load-33
    bus: 33
    devices: [{type: flexible_load, max_kw: {profile: G0-A, scale: 72}, value: 0.31, kvar_per_kw: 0.67}]

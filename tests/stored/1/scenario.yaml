format: 1
start: '2024-01-02'
days: 2
step_minutes: 60
grid:
  tables: grid
  feeder: pcc
loads:
  add:
  - name: village
    bus: b
    kw: 900
    kvar: 150
generators:
- name: diesel
  bus: c
  capacity_kw: 900
  regulation:
    up_spread: 0.5
aggregators:
- name: pumps
  bus: b
  device: heat_pump
  devices: 150
  menu:
    window_minutes: 240
- name: tanks
  bus: c
  device: water_heater
  devices: 400
  menu:
    window_minutes: 240
clearing:
  gap: 0.02

# A winter week in an electrified suburb. Cars and heat pumps overload the transformer in the evening,
# and the market moves that peak into the night.
format: 1
name: suburb
description: >-
  The residential feeder of the CIGRE LV benchmark with BDEW load profiles and the Potsdam test reference year.
  The cars' sessions are drawn from distributions fitted to Norwegian home charging. All else is synthetic.
start: 2024-01-08
days: 7

grid:
  network: create_cigre_network_lv
  v_min_pu: 0.88

loads:
  scale: 0.6
  profiles: {"Load I*": g3, "Load C*": g0}

generators:
  - {name: roofs R15, bus: Bus R15, capacity_kw: 120, profile: solar}
  - {name: roofs R18, bus: Bus R18, capacity_kw: 120, profile: solar}
  - {name: mobile diesel, bus: Bus R10, capacity_kw: 150, regulation: {up_spread: 0.55}}

aggregators:
  - {name: cars west, bus: Bus R11, device: electric_car, devices: 260}
  - {name: cars east, bus: Bus R4, device: electric_car, devices: 260}
  - {name: heat pumps, bus: Bus R3, device: heat_pump, devices: 50}
  - {name: batteries, bus: Bus R16, device: battery, devices: 15}

market:
  lookahead_hours: 8   # so that a pause in the evening can be caught up after midnight

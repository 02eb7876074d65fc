# A June week in a village whose roofs are full of solar panels. At noon the voltage rises above its limit.
format: 1
name: solar-summer
description: >-
  The CIGRE LV benchmark feeder with BDEW load profiles and the sun of the Potsdam test reference year.
  The solar plants, the fleets and the prices are synthetic.
start: 2024-06-03
days: 7

grid:
  network: create_cigre_network_lv
  v_min_pu: 0.9
  v_max_pu: 1.06

loads:
  scale: 0.4
  profiles: {"Load I*": g3, "Load C*": g0}

prices: {mean: 0.07, swing: 0.03}

generators:  # curtailing them costs 0.18 per kWh less the day-ahead price
  - {name: solar R11, bus: Bus R11, capacity_kw: 120, profile: solar}
  - {name: solar R15, bus: Bus R15, capacity_kw: 130, profile: solar}
  - {name: solar R16, bus: Bus R16, capacity_kw: 120, profile: solar}
  - {name: solar R17, bus: Bus R17, capacity_kw: 110, profile: solar}
  - {name: solar R18, bus: Bus R18, capacity_kw: 130, profile: solar}

aggregators:
  - {name: tanks R15, bus: Bus R15, device: water_heater, devices: 60}
  - {name: tanks R16, bus: Bus R16, device: water_heater, devices: 60}
  - {name: tanks R18, bus: Bus R18, device: water_heater, devices: 60}
  - {name: village shop, bus: Bus R17, device: supermarket, devices: 25}

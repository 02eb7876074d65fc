# A SimBench medium-voltage grid with its own year of profiles, and 30 aggregators placed by rule.
# Needs the simbench extra. For the whole year: marketsim run simbench-mv --days 365
format: 1
name: simbench-mv
description: >-
  SimBench's semi-urban MV grid and profiles (Meinecke et al. 2020, Open Database License) with the Potsdam
  test reference year. The limits are derated, and the fleets, the reserve plants and the prices are synthetic.
start: 2016-01-01
days: 7

grid:
  simbench: 1-MV-semiurb--0-sw
  limit_scale: 0.48   # SimBench's grid is ample; derated, it congests on about one day in five

generators:
  - {name: chp, bus: MV2.101 Bus 14, capacity_kw: 1200, regulation: {up_spread: 0.25}}
  - {name: diesel, bus: MV2.101 Bus 16, capacity_kw: 3000, regulation: {up_spread: 0.55}}

aggregators:
  - {name: heat pumps, device: heat_pump, households: {share: 0.3, kw_each: 1.0, most_buses: 20}}
  - {name: water heaters, device: water_heater, households: {share: 0.8, kw_each: 1.0, most_buses: 10}}

# A winter week on the CIGRE medium-voltage benchmark feeder, after its households have electrified.
# `marketsim check` lists any fault in this file; docs/reference.md explains every key.
format: 1
name: demo
description: >-
  The CIGRE MV benchmark feeder with BDEW standard load profiles and the Potsdam test reference year.
  The fleets, the reserve plants and the prices are synthetic.
start: 2024-01-01
days: 7
step_minutes: 15
timezone: Europe/Berlin
seed: 1

grid:
  network: create_cigre_network_mv  # or file: grid.json, simbench: CODE, or tables: FOLDER
  v_min_pu: 0.9
  v_max_pu: 1.1

loads:
  scale: 0.7                        # of the benchmark's peak loads, which already overload it
  profile: h0                       # BDEW households; or {file: profile.csv}
  profiles: {"Load CI*": g0}        # BDEW commerce

weather: {region: 4}                # or {file: weather.epw}
prices: {mean: 0.10, swing: 0.03}   # per kWh; or {file: prices.csv}

generators:                         # idle reserve, at the day-ahead price plus the spread
  - {name: chp, bus: Bus 9, capacity_kw: 300, regulation: {up_spread: 0.25}}
  - {name: diesel, bus: Bus 5, capacity_kw: 900, regulation: {up_spread: 0.55}}

aggregators:                        # instead of bus and devices: households: {share: 0.4}
  - {name: heat pumps north, bus: Bus 5, device: heat_pump, devices: 300}
  - {name: heat pumps east, bus: Bus 8, device: heat_pump, devices: 300}
  - {name: heat pumps south, bus: Bus 10, device: heat_pump, devices: 250}
  - {name: water heaters, bus: Bus 6, device: water_heater, devices: 700}
  - {name: fridges, bus: Bus 4, device: fridge, devices: 2000}
  - {name: supermarkets, bus: Bus 11, device: supermarket, devices: 150}

market:
  design: asymmetric                # or rebound-blind, no-dr
  shedding_price: 5

forecast_error: {outdoor_k: 0, draws: 0}   # perfect forecasts; try 1.5 and 1

clearing:
  model: auto                       # or lossless, loss-cuts, socp, socp-sufficient

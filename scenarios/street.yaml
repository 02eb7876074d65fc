# Three cold days in a village in which two homes in five have a heat pump, and two in five a car.
# One aggregator bids for each kind, while every device stays at its home's bus.
format: 1
name: street
description: >-
  Kerber's village network with a small transformer, with BDEW household profiles and the Potsdam test reference year.
  The cars' sessions are drawn from distributions fitted to Norwegian home charging. All else is synthetic.
start: 2024-01-03
days: 3

grid:
  network: kb_extrem_dorfnetz_trafo   # 117 houses behind 250 kVA

loads:
  scale: 0.2                          # of 6 kW, since the houses do not all peak at once

aggregators:
  - {name: heat pumps, device: heat_pump, households: {share: 0.4, pooled: true}}
  - {name: cars, device: electric_car, households: {share: 0.4, pooled: true}}

market:
  lookahead_hours: 8                  # so that a pause in the evening can be caught up after midnight

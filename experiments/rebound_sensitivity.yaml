# Every rebound parameter at once, on the demo's coldest day, at half-hour steps.
format: 1
scenario: demo
set: {start: 2024-01-04, days: 1, step_minutes: 30}
design: morris
samples: 6
seeds: [1, 2]
response: dr_value
parameters:
  rebound.comfort_band_scale: {min: 0.5, max: 1.5}
  rebound.time_constant_scale: {min: 0.5, max: 2.0}
  rebound.power_ratio: {min: 0.25, max: 1.75}
  rebound.payback_ratio: {min: 0.7, max: 1.3}
  rebound.recovery_minutes: {min: 0, max: 180}
  rebound.offers_per_aggregator: {min: 2, max: 8, whole: true}
  rebound.fleet_size_scale: {min: 0.85, max: 1.15}
  rebound.price_spread_scale: {min: 0.5, max: 3.5}

# How the rebound changes what the blocks are worth, on the published six-node case.
# docs/studies.md explains the designs; for a scenario, write `scenario: demo` and list `seeds`.
format: 1
case: six-node
design: grid            # or one-at-a-time, morris, sobol
response: dr_value      # the cost without blocks less the cost with them
set:
  rebound.time_constant_scale: 0.5
parameters:
  rebound.payback_ratio: [0.5, 1.0, 1.5]
  rebound.price_spread_scale: {min: 0.25, max: 1.0, levels: 4}

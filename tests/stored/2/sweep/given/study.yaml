format: 1
name: study
scenario: scenario.yaml
set:
  days: 1
parameters:
  rebound.power_ratio:
    values:
    - 0.5
    - 1

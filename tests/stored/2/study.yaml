format: 1
scenario: scenario.yaml
set: {days: 1}
parameters: {rebound.power_ratio: [0.5, 1]}

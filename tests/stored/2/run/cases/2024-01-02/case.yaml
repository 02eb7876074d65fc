format: 1
name: scenario 2024-01-02
currency: EUR
step_minutes: 60
shedding_price: 5.0
clearing: {}

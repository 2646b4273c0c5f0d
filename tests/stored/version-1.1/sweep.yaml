scenario: scenario.yaml
grid: {market.fee: [0, 0.05]}
tables: [bills]

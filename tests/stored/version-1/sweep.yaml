version: 1
scenario: scenario.yaml
grid: {market.fee: [0, 0.05]}
replications: 2
tables: [bills]

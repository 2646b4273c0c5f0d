# A sweep: the street under three fees, with and without a peak charge.
scenario: street
set: {time.days: 2}
grid:
  market.fee: [0, 0.02, 0.05]
  tariff.peak: [0, 0.15]
replications: 3

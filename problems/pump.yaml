# Written for fips, with made-up prices.
name: pump
description: A pump runs 8 hours a day on quarter-hour prices, and for at least an hour once it has started.
period: {value: 24, unit: h}
parameters:
  rating: {value: 1.5, unit: kW}
  shortest_run: {value: 1, unit: h}
  start_cost: 0
tables:
  price: {file: synthetic-prices.csv, x: hour, y: price, period: 24, interpolation: step}
controls:
  pump: {values: [0, 1], hold: 0.25, min_on: shortest_run}
cost: integral(rating*price(t)*pump) + start_cost*starts(pump)
constraints:
  - integral(pump) == 8

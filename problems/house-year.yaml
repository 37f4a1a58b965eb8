# Written for fips. The weather is synthetic, not measured: benchmarks/synthetic_weather.py makes it.
name: house-year
description: A year of heating a house, hour by hour, with a heater too small for the coldest days.
period: {value: 8760, unit: h}
parameters:
  air_capacity: {value: 3, unit: kWh/K}
  wall_capacity: {value: 25, unit: kWh/K}
  coupling: {value: 1, unit: kW/K}
  leak: {value: 0.08, unit: kW/K}
  wall_loss: {value: 0.14, unit: kW/K}
  rating: {value: 4, unit: kW}
tables:
  outside: {file: synthetic-year.csv, x: hour, y: temperature, period: 8760}
states:
  air: {unit: °C}
  wall: {unit: °C}
controls:
  heat: {min: 0, max: rating, unit: kW}
dynamics:
  air: (heat + coupling*(wall - air) + leak*(outside(t) - air))/air_capacity
  wall: (coupling*(air - wall) + wall_loss*(outside(t) - wall))/wall_capacity
cost: (air - 20)^2 + 0.3*heat + 0.1*heat^2

# Written for fips. The prices, the weather and the demand are made up.
name: house-battery
description: A house with solar panels, a battery, a heat pump and a hot-water tank, set every quarter hour.
period: {value: 24, unit: h}
hold: 0.25
parameters:
  capacity: {value: 10, unit: kWh}
  efficiency: 0.95
  fees: 0.18      # for each kWh bought, on top of the exchange's price per MWh
  feed_in: 0.08   # for each kWh sold
tables:
  price: {file: synthetic-house.csv, x: timestamp, y: price_eur_mwh, time_unit: h, period: 24, interpolation: step}
  solar: {file: synthetic-house.csv, x: timestamp, y: pv_kw, time_unit: h, period: 24, interpolation: step}
  load: {file: synthetic-house.csv, x: timestamp, y: load_kw, time_unit: h, period: 24, interpolation: step}
  outside: {file: synthetic-house.csv, x: timestamp, y: t_out, time_unit: h, period: 24, interpolation: step}
  hot_water: {file: synthetic-house.csv, x: timestamp, y: dhw_kw, time_unit: h, period: 24, interpolation: step}
states:
  energy: {min: 0, max: capacity, unit: kWh}
  room: {min: 20, max: 23, unit: °C}
  tank: {min: 45, max: 60, unit: °C}
controls:
  charge: {min: 0, max: 5, unit: kW}
  discharge: {min: 0, max: 5, unit: kW}
  heat_room: {min: 0, max: 3, unit: kW}   # the heat pump's electric power for each of its two jobs
  heat_tank: {min: 0, max: 3, unit: kW}
definitions:
  grid: load(t) + charge - discharge + heat_room + heat_tank - solar(t)
  cop_room: 0.45*308/(35 - outside(t))    # heat for each unit of power: 45% of Carnot's limit
  cop_tank: 0.45*(tank + 278)/(tank + 5 - outside(t))
dynamics:
  energy: efficiency*charge - discharge/efficiency
  room: (cop_room*heat_room - 0.2*(room - outside(t)))/10
  tank: (cop_tank*heat_tank - hot_water(t) - 0.002*(tank - 20))/0.35
cost: integral((price(t)/1000 + fees)*max(grid, 0) - feed_in*max(-grid, 0))
constraints:
  - heat_room + heat_tank <= 3

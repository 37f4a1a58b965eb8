# The house of the gallery, with a heat pump too small to keep the room at 20 degrees.
period: 24
hold: 0.25
tables:
  price: {file: ../../../problems/synthetic-house.csv, x: timestamp, y: price_eur_mwh, time_unit: h, period: 24, interpolation: step}
  pv: {file: ../../../problems/synthetic-house.csv, x: timestamp, y: pv_kw, time_unit: h, period: 24, interpolation: step}
  load: {file: ../../../problems/synthetic-house.csv, x: timestamp, y: load_kw, time_unit: h, period: 24, interpolation: step}
  t_out: {file: ../../../problems/synthetic-house.csv, x: timestamp, y: t_out, time_unit: h, period: 24, interpolation: step}
  dhw: {file: ../../../problems/synthetic-house.csv, x: timestamp, y: dhw_kw, time_unit: h, period: 24, interpolation: step}
parameters:
  cap: 10
  eta: 0.95
states:
  soc: {min: 0, max: cap}
  T_room: {min: 20, max: 23}
  T_tank: {min: 45, max: 60}
controls:
  ch: {min: 0, max: 5}
  dis: {min: 0, max: 5}
  hp_room: {min: 0, max: 0.5}
  hp_tank: {min: 0, max: 3}
definitions:
  grid: load(t) + ch - dis + hp_room + hp_tank - pv(t)
  cop_room: 0.45*308/(35 - t_out(t))
  cop_tank: 0.45*(T_tank + 278)/(T_tank + 5 - t_out(t))
dynamics:
  soc: eta*ch - dis/eta
  T_room: (cop_room*hp_room - 0.2*(T_room - t_out(t)))/10
  T_tank: (cop_tank*hp_tank - dhw(t) - 0.002*(T_tank - 20))/0.35
constraints:
  - hp_room + hp_tank <= 3
cost: integral((price(t)/1000 + 0.18)*max(grid, 0) - 0.08*max(-grid, 0))

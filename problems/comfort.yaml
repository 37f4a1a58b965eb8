# Written for fips. Sweep the weight to see the trade-off: --over w=0.005..0.3:11:log --draw bill:discomfort
name: comfort
description: A heat pump trades its bill against comfort, by the weight w.
period: {value: 24, unit: h}
parameters:
  w: 0.1
  UA: {value: 0.25, unit: kW/K}
  C: {value: 8, unit: kWh/K}
tables:
  price: {x: [0, 7, 17, 21], y: [0.15, 0.3, 0.45, 0.15], period: 24, interpolation: step}
states:
  T_room: {unit: °C}
controls:
  hp: {min: 0, max: 3, unit: kW}
definitions:
  T_out: 3 + 4*sin(2*pi*(t - 9)/24)
  bill: integral(price(t)*hp)
  discomfort: integral((T_room - 21)^2)
dynamics:
  T_room: (3*hp - UA*(T_room - T_out))/C
cost: bill + w*discomfort

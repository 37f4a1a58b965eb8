# A tariff and a limit, so that the result is on arcs with known and found breaks.
name: pump
period: 24
parameters:
  b: 0.1
states: [level]
controls:
  flow: {min: 0, max: 2.5}
dynamics:
  level: flow - 0.3*level
cost: where(7 < mod(t, 24) < 22, 0.3, 0.1)*flow + b*(level - 6)^2

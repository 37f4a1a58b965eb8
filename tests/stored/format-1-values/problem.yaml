# A control with values, so that the result holds options and their switching times.
name: heater
period: 2
parameters:
  b: 0.1
states: [x]
controls:
  u: {values: [0, 1], max_switches: 2}
dynamics:
  x: u - x
cost: (x - 0.5 - 0.1*sin(pi*t))^2 + b*u

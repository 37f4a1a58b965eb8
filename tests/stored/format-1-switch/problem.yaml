# A switch on a state, so that the result holds sides and their events.
name: check-valve
period: 2*pi
parameters:
  b: 0.1
states: [x]
controls: [u]
dynamics:
  x: u + 2*sin(t) - x - max(x, 0)
cost: b*x^2 + u^2

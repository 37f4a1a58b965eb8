# A held control, and a convex kink in the cost.
name: battery
period: 4
parameters:
  b: 0.1
states: [charge]
controls:
  power: {min: -1, max: 1, hold: 1}
definitions:
  grid: power + where(mod(t, 4) < 2, 0.8, -0.5)
dynamics:
  charge: power - 0.1*charge
cost: max(grid, 0) + b*(charge^2 + power^2)

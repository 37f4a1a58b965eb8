# Written for fips. Checked by solving the minimum principle's boundary value problem.
name: crank
description: The least effort that keeps an unbalanced crank turning once in every period.
period: {value: 4, unit: s}
parameters:
  friction: 0.3
states:
  angle: {advance: 2*pi, initial: 0, unit: rad}
  speed: {unit: rad/s}
controls:
  torque: {unit: N m}
dynamics:
  angle: speed
  speed: torque - friction*speed - sin(angle)
cost: torque^2

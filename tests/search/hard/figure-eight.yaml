# Three equal masses on one figure of eight (Moore; Chenciner and Montgomery). The third is at -(first + second).
period: 6.32591398
definitions:
  s: 2*pi*t/T
  d12: ((x1 - x2)^2 + (y1 - y2)^2)^1.5
  d13: ((2*x1 + x2)^2 + (2*y1 + y2)^2)^1.5
  d23: ((x1 + 2*x2)^2 + (y1 + 2*y2)^2)^1.5
states:
  x1: {guess: sin(s)}
  y1: {guess: 0.3*sin(2*s)}
  x2: {guess: sin(s + 2*pi/3)}
  y2: {guess: 0.3*sin(2*s + 4*pi/3)}
  u1: {guess: cos(s)}
  v1: {guess: 0.6*cos(2*s)}
  u2: {guess: cos(s + 2*pi/3)}
  v2: {guess: 0.6*cos(2*s + 4*pi/3)}
dynamics:
  x1: u1
  y1: v1
  x2: u2
  y2: v2
  u1: (x2 - x1)/d12 - (2*x1 + x2)/d13
  v1: (y2 - y1)/d12 - (2*y1 + y2)/d13
  u2: (x1 - x2)/d12 - (x1 + 2*x2)/d23
  v2: (y1 - y2)/d12 - (y1 + 2*y2)/d23

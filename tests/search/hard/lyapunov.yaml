# A planar orbit round the first Lagrange point of the Earth and the Moon.
period: {guess: 2.7}
parameters: {mu: 0.01215}
states:
  x: {initial: 0.82, guess: 0.837 - 0.017*cos(2*pi*t/T)}
  y: {initial: 0, guess: 0.06*sin(2*pi*t/T)}
  u: {guess: 0.04*sin(2*pi*t/T)}
  v: {guess: 0.14*cos(2*pi*t/T)}
definitions:
  earth: (1 - mu)/((x + mu)^2 + y^2)^1.5
  moon: mu/((x - 1 + mu)^2 + y^2)^1.5
dynamics: {x: u, y: v, u: x + 2*v - earth*(x + mu) - moon*(x - 1 + mu), v: y - 2*u - (earth + moon)*y}

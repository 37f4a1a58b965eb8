# Problem 1 of Elgindy's FIPS paper (see the example oscillator), with the period set free.
name: oscillator-free-period
description: The oscillator, with the period chosen by the optimiser.
period: {guess: 4, min: 2.5, max: 5}
parameters:
  b: 0.1
states: [x1, x2]
controls: [u]
dynamics:
  x1: x2
  x2: u
cost: 0.5*x1^2 + 0.25*x2^4 - 0.5*x2^2 + 0.5*b*u^2

# Two phases, a jump and der(), so that the result has helpers.
name: refill
parameters:
  b: 0.1
states: [x]
controls: [u]
dynamics:
  x: u - 0.5*x
phases:
  first:
    duration: 1
    jump: {x: x + 1}
  second:
    duration: {guess: 1, min: 0.5, max: 2}
cost: (x - 1)^2 + u^2 + b*der(u)^2

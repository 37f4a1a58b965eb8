# The shortest of the unstable orbits in Lorenz's attractor, once round each wing.
period: {guess: 1.5}
states:
  x: {guess: 14*cos(2*pi*t/T)}
  y: {guess: 16*cos(2*pi*t/T + 0.4)}
  z: {guess: 24 + 11*cos(4*pi*t/T - 0.5)}
dynamics: {x: 10*(y - x), y: x*(28 - z) - y, z: x*y - 8/3*z}

# The unstable orbit of one turn in Roessler's attractor.
period: {guess: 6}
states: {x: {guess: 8*cos(2*pi*t/T)}, y: {guess: 8*sin(2*pi*t/T)}, z: {guess: 0.5}}
dynamics: {x: -y - z, y: x + 0.2*y, z: 0.2 + z*(x - 5.7)}

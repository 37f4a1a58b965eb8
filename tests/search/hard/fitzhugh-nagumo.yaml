# FitzHugh and Nagumo's neuron, with a slow recovery.
period: {guess: 100}
states: [v, w]
dynamics: {v: v - v^3/3 - w + 0.5, w: 0.01*(v + 0.7 - 0.8*w)}

# An exothermic stirred tank in the form of Uppal, Ray and Poore. With these figures it settles, and has no cycle.
period: {guess: 2}
states: {c: {guess: 0.8}, h: {guess: 4}}
definitions: {rate: 0.1*(1 - c)*exp(h)}
dynamics: {c: rate - c, h: 22*rate - 4*h}

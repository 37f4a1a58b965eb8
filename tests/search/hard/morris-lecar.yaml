# Morris and Lecar's muscle fibre.
period: {guess: 50}
states: {V: {guess: -20}, w: {guess: 0.1}}
dynamics:
  V: (100 - 2*(V + 60) - 4.4*(1 + tanh((V + 1.2)/18))/2*(V - 120) - 8*w*(V + 84))/20
  w: 0.04*((1 + tanh((V - 2)/30))/2 - w)*cosh((V - 2)/60)

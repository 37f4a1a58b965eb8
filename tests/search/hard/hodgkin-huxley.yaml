# Hodgkin and Huxley's squid axon under a steady current.
period: {guess: 15}
states: {V: {guess: -65}, m: {guess: 0.05}, h: {guess: 0.6}, n: {guess: 0.3}}
dynamics:
  V: 10 - 120*m^3*h*(V - 50) - 36*n^4*(V + 77) - 0.3*(V + 54.4)
  m: 0.1*(V + 40)/(1 - exp(-(V + 40)/10))*(1 - m) - 4*exp(-(V + 65)/18)*m
  h: 0.07*exp(-(V + 65)/20)*(1 - h) - h/(1 + exp(-(V + 35)/10))
  n: 0.01*(V + 55)/(1 - exp(-(V + 55)/10))*(1 - n) - 0.125*exp(-(V + 65)/80)*n

# Written for fips: upwind differences on n cells, with no dispersion through either end.
name: tubular
description: A tubular reactor with axial dispersion converts a swinging feed, with its jacket kept from overheating it.
period: 2
indexes: {i: 1..n}
parameters: {n: 20, Pe: 7, Da: 0.1, gam: 25, B: 0.25, beta: 2, dz: 1/n}
states:
  c[i]: {min: 0, guess: 0.5}
  h[i]: {max: 1.2, guess: 1.1}
controls:
  u: {min: 0.9, max: 1.15, guess: 1}
definitions:
  c[0]: 1 + 0.5*sin(2*pi*t/T)
  h[0]: 1
  r[i]: Da*c[i]*exp(gam*(1 - 1/h[i]))
  transport(cell, before, here, after): >
    (before - here)/dz + (where(cell > 1, before - here, 0) + after - here)/(Pe*dz^2)
  c[n + 1]: c[n]
  h[n + 1]: h[n]
dynamics:
  c[i]: transport(i, c[i - 1], c[i], c[i + 1]) - r[i]
  h[i]: transport(i, h[i - 1], h[i], h[i + 1]) + B*r[i] + beta*(u - h[i])
cost: c[n] + 0.1*(u - 1)^2
options: {tol: 1e-4}   # further digits take long, since the hottest point moves from cell to cell

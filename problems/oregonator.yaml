# The Oregonator of Field and Noyes, with the figures of Hairer and Wanner's problem OREGO.
name: oregonator
description: A stiff chemical oscillator whose states span five decades.
period: {guess: 300}
states:
  a: {guess: 1}
  b: {guess: 2}
  c: {guess: 3}
dynamics:
  a: 77.27*(b + a*(1 - 8.375e-6*a - b))
  b: (c - (1 + a)*b)/77.27
  c: 0.161*(a - c)

# Bryson and Denham's problem. The limit is idle above 1/4, touched down to 1/6, and ridden below that.
period: 1
parameters: {limit: 1/9}
states:
  x: {initial: 0, max: limit}
  v: {initial: 1, advance: -2}
controls: [u]
dynamics: {x: v, v: u}
cost: u^2/2

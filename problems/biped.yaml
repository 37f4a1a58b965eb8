# The five-link walker RABBIT, as in M. Kelly, SIAM Review (2017). The links, in order: stance shin, stance thigh,
# torso, swing thigh, swing shin. Only positions are written, and der() gives the velocities and accelerations.
name: biped
description: One step of a walking robot, with the least squared torque and an impulsive heel strike.
indexes: {i: 1..5, j: 1..5, k: 2..5}
parameters:
  g: 9.81
  step_length: {value: 0.5, unit: m}
  step_time: {value: 0.7, unit: s}
  m[i]: {value: [3.2, 6.8, 20, 6.8, 3.2], unit: kg}
  inertia[i]: {value: [0.93, 1.08, 2.22, 1.08, 0.93], unit: kg m^2}
  reach[i]: {value: [0.4, 0.4, 0, -0.4, -0.4], unit: m}              # from joint i up to the next joint
  centre[i]: {value: [0.272, 0.237, 0.425, -0.163, -0.128], unit: m}  # and up to the centre of mass
  pose[i]: [-0.3, 0.7, 0, -0.5, -0.6]                                # a guess of the angles at the start
states:
  q[i]: {min: -pi/2, max: pi/2, unit: rad}
  w[i]: {min: -10, max: 10, unit: rad/s}
controls:
  u[k]: {min: -100, max: 100, guess: 0, unit: N m}
definitions:
  u[1]: 0   # the ankle has no motor
  # The joints, from the stance foot to the swing foot.
  X[1]: 0
  Y[1]: 0
  X[i + 1]: X[i] - reach[i]*sin(q[i])
  Y[i + 1]: Y[i] + reach[i]*cos(q[i])
  # The centres of mass.
  x[i]: X[i] - centre[i]*sin(q[i])
  y[i]: Y[i] + centre[i]*cos(q[i])
  # Of link n about joint p: its angular momentum, and the torque that its motion and its weight need.
  about(n, p, a, b): m[n]*((x[n] - X[p])*b - (y[n] - Y[p])*a)
  momentum(n, p): inertia[n]*w[n] + about(n, p, der(x[n]), der(y[n]))
  torque(n, p): inertia[n]*der(w[n]) + about(n, p, der(der(x[n])), der(der(y[n])) + g)
dynamics:
  q[i]: w[i]
equations:
  - sum(where(j >= i, torque(j, i), 0), j) == u[i]
phases:
  step:
    duration: step_time
    guess:
      q[i]: ["pose[i]", "pose[6 - i]"]
      w[i]: (pose[6 - i] - pose[i])/step_time
    jump:   # the heel strikes, and the legs change roles
      q[i]: q[6 - i]
      w[i]: free
cost: integral(sum(u[k]^2, k))
constraints:
  - q[1] <= q[2]   # the knees bend one way
  - q[5] <= q[4]
  - at_end(X[6], step) == step_length
  - at_end(Y[6], step) == 0
  - at_start(der(Y[6]), step) >= 0
  - at_end(der(Y[6]), step) <= 0
  # The strike keeps the angular momentum of the links beyond each joint, about that joint.
  - at_start(sum(where(j >= i, momentum(j, i), 0), j), step) == at_end(sum(where(j <= 6 - i, momentum(j, 7 - i), 0), j), step)
options: {tol: 1e-5}   # further digits take long

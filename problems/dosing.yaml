# Written for fips, with made-up figures. The optimum is exposure^2 sqrt(1 - swing^2).
name: dosing
description: An infusion schedule that gives a set exposure at the least harm, when tolerance follows the clock.
period: {value: 24, unit: h}
parameters:
  elimination: {value: 0.35, unit: 1/h}
  volume: {value: 40, unit: L}
  exposure: {value: 2, unit: mg/L}
  swing: 0.6
states:
  concentration: {min: 0, unit: mg/L}
controls:
  infusion: {min: 0, unit: mg/h}
definitions:
  sensitivity: 1 + swing*cos(2*pi*(t - 16)/24)
dynamics:
  concentration: infusion/volume - elimination*concentration
cost: sensitivity*concentration^2
constraints:
  - mean(concentration) >= exposure

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from tests.support import solve

WHIRLING = """
period: 3
parameters: {drag: 0.2}
states: {angle: {advance: 2*pi}, speed: {}}
controls: torque
dynamics: {angle: speed, speed: torque - drag*speed - 9.81*sin(angle)}
cost: torque^2
"""


@pytest.mark.parametrize("drag", (0.05, 0.2, 0.5, 0.9))
def test_a_step_does_not_jump_into_another_basin(drag):
    def over_a_turn(power, energy):
        return quad(lambda angle: (2 * (energy + 9.81 * np.cos(angle))) ** (power / 2), -np.pi, np.pi)[0]

    # Cancelling the drag of a free whirl is feasible, and the energy balance allows no less than an even turn's drag.
    energy = brentq(lambda energy: over_a_turn(-1, energy) - 3, 9.82, 50)
    least, feasible = (drag * 2 * np.pi / 3) ** 2, drag**2 * over_a_turn(1, energy) / 3
    assert least < solve(WHIRLING, set={"drag": drag}, checks=False).objective <= feasible


@pytest.mark.parametrize(("attributes", "objective"), [("{}", -1.1), ("{guess: 0.1}", -0.9)])
@pytest.mark.parametrize("angle", ("a", "a*pi/180"))
def test_half_a_turn_is_tried_unless_there_is_a_guess(angle, attributes, objective):
    cost = f"0.1*cos({angle}) - cos({angle})^2 + sin({angle})^2 + u^2"
    text = f"period: 1\nstates: {{a: {attributes}}}\ncontrols: u\ndynamics: {{a: u}}\ncost: {cost}"
    assert solve(text).objective == pytest.approx(objective, rel=1e-8)


def test_an_angle_can_still_travel_far():
    text = (
        "period: 1\nstates: {a: {guess: 1}}\ncontrols: u\ndynamics: {a: u}\ncost: (a - 1000*pi)^2 + 0.1*cos(a)^2 + u^2"
    )
    assert solve(text).objective == pytest.approx(0.1, rel=1e-8)

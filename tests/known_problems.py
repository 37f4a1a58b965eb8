"""Problems with answers in closed form, one for each part of the language and each trap in the search."""

from dataclasses import dataclass, field
from math import pi, sin, sqrt, tanh

from scipy.integrate import quad
from scipy.special import ellipk

TWO_PI = 2 * pi


@dataclass(frozen=True)
class Known:
    text: str
    objective: float | None
    rtol: float = 1e-8  # on the Fourier grid
    values: dict = field(default_factory=dict)  # of the period and of free parameters
    warns: tuple = ()


OSCILLATOR = """
states: [x1, x2]
controls: [u]
dynamics: {x1: x2, x2: u}
cost: 0.5*x1^2 + 0.25*x2^4 - 0.5*x2^2 + 0.05*u^2
"""
# x' = u tracks sin(t): the cost of a harmonic of amplitude 1 is (1/2) r / (1 + r), with r = 1.
TRACKING = "period: 2*pi\nstates: [x]\ncontrols: [u]\ndynamics: {x: u}\n"
TRACKED = "cost: (x - sin(t))^2 + u^2\n"

SMOOTH = {
    "tracking": Known(TRACKING + TRACKED, 1 / 4),
    "free period without a guess": Known("period: {min: 1, max: 6}" + OSCILLATOR, -2.327106429e-2),
    "free period guessed far off": Known("period: {guess: 1.2, min: 0.5}" + OSCILLATOR, -2.327106429e-2),
    "free period and a pinned state": Known(
        "period: {guess: 4, min: 2.5, max: 5}" + OSCILLATOR.replace("[x1, x2]", "{x1: {initial: 0}, x2: }"),
        -2.327106429e-2,
        values={"period": 3.552287976},
    ),
    "free parameter": Known(
        TRACKING + "parameters: {a: {guess: 0}}\ncost: (x - a*sin(t))^2 + u^2 + (a - 1)^2", 1 / 5, values={"a": 0.8}
    ),
    "averaged constraint": Known(TRACKING + TRACKED + "constraints: mean(u^2) <= 1/32", 9 / 32 + 1 / 32),
    "averaged equality": Known(TRACKING + TRACKED + "constraints: [integral(x) == 2*pi]", 1 / 4 + 1),
    "mean inside the dynamics": Known(
        "period: 2*pi\nstates: [x]\ncontrols: [u]\ndynamics: {x: u - mean(x) + 1}\n" + TRACKED, 1 / 4 + 1 / 2
    ),
    "ratio of means (Wirtinger)": Known(
        TRACKING + "cost: mean(u^2)/mean(x^2)\nconstraints: [mean(x) == 0, mean(x^2) == 1]", 1.0
    ),
    "ratio of means with a free scale": Known(
        "period: pi\nstates: {x: {guess: 1 + sin(2*t) + 0.3*cos(4*t)}}\ncontrols: [u]\ndynamics: {x: u}\n"
        "cost: mean(u^2)/mean((x - mean(x))^2)",
        4.0,
    ),
    "least period": Known(
        "period: {guess: 3, min: 0.1}\nstates: {x: {advance: 2}}\ncontrols: {u: {min: -1, max: 0.5}}\n"
        "dynamics: {x: u}\ncost: T",
        4.0,
        values={"period": 4},
    ),
    "time against effort": Known(
        "period: {guess: 1}\nstates: {x: {advance: 3}}\ncontrols: [u]\ndynamics: {x: u}\ncost: T + integral(u^2)",
        6.0,
        values={"period": 3},
    ),
    "Mayer term with a free advance": Known(
        "period: 2\nstates: {x: {initial: 0, advance: free}}\ncontrols: [u]\ndynamics: {x: u}\n"
        "cost: -at(x, T) + integral(u^2)",
        -0.5,
    ),
    "free advance": Known(
        "period: 1\nstates: {x: {advance: free}}\ncontrols: [u]\ndynamics: {x: u + sin(u)}\ncost: (u - 1)^2 + 1", 1.0
    ),
    "root mean square": Known(TRACKING + "cost: sqrt(2*mean((x - sin(t))^2)) + 2*u^2", 0.75),
    "at a free time": Known(
        "period: 2*pi\nparameters: {s: {guess: 2, min: 0, max: 6}}\nstates: [x]\ndynamics: {x: cos(t) - x}\n"
        "maximize: at(x^3, s)",
        0.5**1.5,
        values={"s": pi / 4},
    ),
    "parametric advance": Known(
        "period: 2*pi\nparameters: {speed: {guess: 3}}\nstates: {x: {advance: speed*T}}\ncontrols: [u]\n"
        "dynamics: {x: u + cos(t)}\ncost: u^2 - speed",
        -0.25,
        values={"speed": 0.5},
    ),
    "an angle that turns": Known(
        "period: {guess: 5}\nstates: {angle: {advance: 2*pi}}\ndynamics: {angle: 2 - sin(angle)}",
        None,
        values={"period": TWO_PI / sqrt(3)},
    ),
    "DAE": Known(
        "period: 2*pi\nstates: [x]\ncontrols: [u, w]\ndynamics: {x: w}\nconstraints: [w + w^3 == u + u^3]\n" + TRACKED,
        1 / 4,
    ),
    "redundant equalities": Known(
        "period: 2*pi\nstates: [x]\ncontrols: [u, w]\ndynamics: {x: w}\n"
        "constraints: [w == u + 0*x, 2*w - 2*u == 0, mean(u) == 0]\n" + TRACKED,
        1 / 4,
    ),
    "conserved total": Known(
        "period: 2*pi\nstates: {x: , y: {min: 0}}\ncontrols: [u]\ndynamics: {x: u, y: -u}\n" + TRACKED, 1 / 4
    ),
    "two controls that do one job": Known(
        "period: 2*pi\nstates: [x]\ncontrols: [u, w]\ndynamics: {x: u + w}\ncost: (x - sin(t))^2 + (u + w)^2", 1 / 4
    ),
    "singular control": Known(
        "period: 2*pi\nstates: [x]\ncontrols: {u: {min: -2, max: 2}}\ndynamics: {x: u}\ncost: (x - sin(t))^2 + 1", 1.0
    ),
    "free translation and rotation": Known(
        "period: 1\nstates: [x, y]\ncontrols: [u, w]\ndynamics: {x: u, y: w}\n"
        "maximize: integral(x*w - y*u)/2\nconstraints: u^2 + w^2 <= 1",
        1 / (4 * pi),
    ),
    "no steady state and no guess": Known(
        "period: 1\nstates: [x, y]\ncontrols: [u, w]\ndynamics: {x: u, y: w}\n"
        "maximize: integral(x*w - y*u)/2\nconstraints: u^2 + w^2 == 1",
        1 / (4 * pi),
    ),
    "guess outside its bounds": Known(
        "period: 2*pi\nstates: {x: {min: -3, max: 3, guess: 10}}\ncontrols: {u: {min: -2, max: 2, guess: -2}}\n"
        "dynamics: {x: u}\n" + TRACKED,
        1 / 4,
    ),
    "root at zero": Known(
        "period: 1\nstates: {h: {min: 0, guess: 0}}\ncontrols: {q: {guess: 0}}\ndynamics: {h: q - sqrt(h)}\n"
        "cost: (h - 4)^2 + (q - 2)^2 + 1",
        1.0,
    ),
    "logarithm at a negative start": Known(
        "period: 1\nstates: [x]\ncontrols: [u]\ndynamics: {x: u - x}\ncost: -log(-x - 5) - u", 6.0
    ),
    "stiff kinetics": Known(
        "period: 2*pi\nstates: [x, y]\ncontrols: [u]\ndynamics: {x: y, y: 1e7*(u + u^3 - y - y^3)}\n"
        "cost: (x - sin(t))^2 + y^2",
        1 / 4,
    ),
    "slow store": Known(
        "period: 2*pi\nstates: [x]\ncontrols: [u]\ndynamics: {x: 1e-6*(u - x)}\ncost: (x - 1)^2 + (u - sin(t))^2",
        0.5,
    ),
    "bound that is a design parameter": Known(
        "period: 2*pi\nparameters: {size: {guess: 1, min: 0}}\nstates: [x]\ncontrols: {u: {max: size}}\n"
        "dynamics: {x: u - x}\ncost: (x - 2)^2 + size^2",
        2.0,
        values={"size": 1},
    ),
    "kink that is never reached": Known(TRACKING + "cost: (x - sin(t))^2 + min(u, 50)^2 + abs(x + 9) - x - 9", 1 / 4),
    "branch that is undefined where not taken": Known(
        TRACKING + "cost: (x - sin(t))^2 + u^2 + where(x > 20, sqrt(x - 20), 0)", 1 / 4
    ),
    "table of a state": Known(
        "period: 1\ntables: {loss: {x: [0, 1, 2, 3, 4], y: [9, 4, 1, 0, 1]}}\nstates: [x]\ncontrols: [u]\n"
        "dynamics: {x: u - x}\ncost: loss(x) + u^2",
        4.5,
    ),
    "Fourier table": Known(
        TRACKING + "tables: {r: {x: [0, pi/2, pi, 3*pi/2], y: [0, 1, 0, -1], period: 2*pi, interpolation: fourier}}\n"
        "cost: (x - r(t))^2 + u^2",
        1 / 4,
    ),
    "fast forcing": Known(TRACKING + "cost: (x - sin(21*t))^2 + u^2/441", 1 / 4),
    "forced unstable orbit": Known("period: 2*pi\nstates: [x]\ndynamics: {x: 9*x + cos(t)}\ncost: x^2", 0.5 / 82),
    "unstable limit cycle": Known(
        "period: {guess: 5}\nstates: {x: {guess: 0.4*cos(2*pi*t/T)}, y: {guess: 0.4*sin(2*pi*t/T)}}\n"
        "dynamics: {x: -y - x*(1 - x^2 - y^2), y: x - y*(1 - x^2 - y^2)}",
        None,
        values={"period": TWO_PI},
    ),
    "limit cycle from a tiny guess": Known(
        "period: {guess: 4}\nstates: {x: {guess: 0.01*cos(2*pi*t/T)}, v: }\ndynamics: {x: v, v: (1 - x^2)*v - x}",
        None,
        values={"period": 6.663286859323},
    ),
    "limit cycle without a guess": Known(
        "period: {min: 1, max: 30}\nstates: [x, v]\ndynamics: {x: v, v: (1 - x^2)*v - x}",
        None,
        values={"period": 6.663286859323},
    ),
    "pendulum, which conserves energy": Known(
        "period: {guess: 7}\nstates: {a: {initial: 2, guess: 2*cos(2*pi*t/T)}, "
        "w: {initial: 0, guess: -sin(2*pi*t/T)}}\n"
        "dynamics: {a: w, w: -sin(a)}",
        None,
        values={"period": 4 * ellipk(0.7080734182735712)},  # sin(1)^2
    ),
}


def _mean(function):
    return quad(function, 0, TWO_PI, limit=400, epsabs=1e-13)[0] / TWO_PI


STATIC = "period: 2*pi\nstates: [x]\ncontrols: [u]\ndynamics: {x: u - x}\n"
ROUGH = {
    "bang-bang": Known(STATIC + "maximize: u*sin(t)\nconstraints: -1 <= u <= 1", 2 / pi, 1e-4),
    "time-varying bound": Known(STATIC + "cost: u^2\nconstraints: u >= sin(t)", 1 / 4, 1e-4),
    "abs of a control": Known(
        STATIC + "cost: (u - sin(t))^2 + abs(u)",
        _mean(lambda t: (lambda s: s * s if s < 0.5 else s - 0.25)(abs(sin(t)))),
        1e-4,
    ),
    "fuel": Known(
        "period: 2*pi\nstates: [x]\ncontrols: {u: {min: -2, max: 2}}\ndynamics: {x: u}\ncost: abs(u)\n"
        "constraints: -0.5 <= x - sin(t) <= 0.5",
        2 / TWO_PI,
        3e-3,
    ),
    "max in a constraint": Known(STATIC + "maximize: u*sin(t)\nconstraints: max(u, -2*u) <= 1", 1.5 / pi, 1e-4),
    "square-wave forcing": Known(
        "period: 2\nstates: [x]\ndynamics: {x: sign(sin(pi*t)) - x}\ncost: x^2", 1 - 2 * tanh(0.5), 1e-4
    ),
    "short pulse": Known(
        "period: 1\nstates: [x]\ndynamics:\n  x: where(mod(t, 1) < 0.01, 100, 0) - x\ncost: x", 1.0, 1e-8
    ),
    "control switched off for a while": Known(
        "period: 1\nstates: {x: {advance: 1}}\ncontrols:\n  u: {min: 0, max: 'where(mod(t, 1) < 0.4, 10, 0)'}\n"
        "dynamics: {x: u}\ncost: u^2",
        2.5,
        1e-2,
    ),
    "saturation in the dynamics": Known(
        "period: 2*pi\nstates: [x]\ndynamics:\n  x: min(2*sin(t) + 0*x, 1 + 0.001*(x - x)) - x\ncost: x",
        _mean(lambda t: min(2 * sin(t), 1)),
        1e-4,
    ),
    "jump in a state": Known(
        "period: 2*pi\nstates: [x]\ndynamics: {x: cos(t) - x}\ncost: where(x > 0.5, 1, 0)", 1 / 4, 1e-3
    ),
    "relay oscillator": Known(
        "period: {guess: 3}\nstates: {x: {guess: cos(2*pi*t/T), initial: 1}, v: {guess: -sin(2*pi*t/T), initial: 0}}\n"
        "dynamics: {x: v, v: -sign(x)}",
        None,
        1e-3,
        values={"period": 4 * sqrt(2)},
    ),
    "state constraint": Known(
        TRACKING + "cost: (x - sin(t))^2\nconstraints: x <= 0.5",
        _mean(lambda t: max(sin(t) - 0.5, 0) ** 2),
        1e-4,
    ),
    "binding initial value": Known(
        "period: 2\nstates: {x: {initial: 1}}\ncontrols: [u]\ndynamics: {x: u}\ncost: x^2 + u^2", tanh(1), 5e-3
    ),
    "values at two times": Known(
        "period: 2\nstates: [x]\ncontrols: [u]\ndynamics: {x: u}\ncost: u^2\n"
        "constraints:\n- at(x, 0) == 0\n- at(x, T/2) >= 1",
        1.0,
        5e-3,
    ),
    "linear table of a state": Known(
        "period: 1\ntables: {loss: {x: [0, 1, 2, 4], y: [5, 2, 1, 3], interpolation: linear}}\nstates: [x]\n"
        "controls: [u]\ndynamics: {x: u - x}\ncost: loss(x) + 0.1*u^2",
        1.4,
        1e-5,
    ),
    "step table of time": Known(
        "period: 24\ntables: {price: {x: [0, 7, 22], y: [1, 3, 1], period: 24, interpolation: step}}\n"
        "states: {E: {min: 0, max: 10}}\ncontrols: {p: {min: -2, max: 2}}\ndynamics: {E: p}\n"
        "cost: integral(price(t)*p)",
        -20.0,
        2e-3,
    ),
    "lossy battery": Known(
        "period: 24\ntables: {price: {x: [0, 7, 22], y: [1, 3, 1], period: 24, interpolation: step}}\n"
        "states: {E: {min: 0, max: 10}}\ncontrols: {p: {min: -2, max: 2}}\n"
        "dynamics:\n  E: 0.9*max(p, 0) + min(p, 0)/0.9\ncost: integral(price(t)*p)",
        10 / 0.9 - 27,
        2e-3,
    ),
    "lossy battery with where": Known(
        "period: 24\ntables: {price: {x: [0, 7, 22], y: [1, 3, 1], period: 24, interpolation: step}}\n"
        "states: {E: {min: 0, max: 10}}\ncontrols: {p: {min: -2, max: 2}}\n"
        "dynamics:\n  E: where(p > 0, 0.9*p, p/0.9)\ncost: integral(price(t)*p)",
        10 / 0.9 - 27,
        2e-3,
    ),
    "least time": Known(
        "period: {guess: 10, min: 0.1}\nstates: {x: {initial: 0}, v: {initial: 0}}\ncontrols: {u: {min: -1, max: 1}}\n"
        "dynamics: {x: v, v: u}\ncost: T\nconstraints: at(x, T/2) == 1",
        4.0,
        1e-3,
    ),
    "free switching time": Known(
        "period: 1\nparameters: {s: {guess: 0.2, min: 0.05, max: 0.95}}\nstates: [x]\n"
        "dynamics:\n  x: where(mod(t, 1) < s, 1, 0) - x\ncost: (mean(x) - 1)^2 + s",
        0.75,
        1e-3,
    ),
}

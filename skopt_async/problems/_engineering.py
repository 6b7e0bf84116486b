"""Engineering designs with integers and constraints.

Each returns ``{"fun": ..., "violation": ...}``. A violation is a share of its limit, so all are
of one size. Each `argmin` is rounded to the feasible side.
"""

from typing import Any

import numpy as np

from skopt_async.problems._problem import Fixed
from skopt_async.space import Integer


class PressureVessel(Fixed):
    """The cost of a cylindrical tank with domed ends (Sandgren 1990); 6059.714.

    The variables are the thicknesses of shell and head, as integers in sixteenths of an inch,
    the inner radius and the length. The three constraints are two stresses and the volume.
    """

    _bounds = (Integer(1, 99), Integer(1, 99), (10.0, 200.0), (10.0, 200.0))
    _argmin = (13, 7, 42.098445595854, 176.636595842452)
    minimum = 6059.714335048436

    def _evaluate(self, x: np.ndarray) -> dict[str, Any]:
        shell, head, radius, length = x / [16, 16, 1, 1]
        cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
        cost += 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
        volume = np.pi * radius**2 * (length + 4 / 3 * radius)
        violation = [0.0193 * radius / shell - 1, 0.00954 * radius / head - 1, 1 - volume / 1296000]
        return {"fun": float(cost), "violation": np.array(violation)}


class SpeedReducer(Fixed):
    """The weight of a gearbox (Golinski 1970); 2994.471.

    The variables are the face width, the module of the teeth, their number on the pinion (an
    integer), and the lengths and diameters of two shafts. There are eleven constraints.
    """

    _bounds = (
        (2.6, 3.6),
        (0.7, 0.8),
        Integer(17, 28),
        (7.3, 8.3),
        (7.3, 8.3),
        (2.9, 3.9),
        (5.0, 5.5),
    )
    _argmin = (3.5, 0.7, 17, 7.3, 7.71531991148, 3.350214666097, 5.286654464981)
    minimum = 2994.47106614682

    def _evaluate(self, x: np.ndarray) -> dict[str, Any]:
        width, module, teeth = x[:3]
        lengths, diameters, pitch = x[3:5], x[5:], module * teeth
        weight = 0.7854 * width * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
        weight += diameters**2 @ (7.4777 * diameters + 0.7854 * lengths - 1.508 * width)
        moments = np.sqrt((745 * lengths / pitch) ** 2 + [16.9e6, 157.5e6])
        shares = [
            27 / (width * module * pitch),  # bending of the teeth
            397.5 / (width * pitch**2),  # stress on their surface
            *(1.93 * lengths**3 / (pitch * diameters**4)),  # deflection of the shafts
            *(moments / (diameters**3 * [110, 85])),  # stress in them
            pitch / 40,
            5 * module / width,
            width / (12 * module),
            *((diameters * [1.5, 1.1] + 1.9) / lengths),
        ]
        return {"fun": float(weight), "violation": np.array(shares) - 1}


class CoilSpring(Fixed):
    """The volume of wire in a compression spring (Sandgren 1990); 2.658559.

    The variables are the number of coils (an integer), the diameter of the winding, and the
    wire, as an integer that counts up 42 standard gauges. There are five constraints; the
    other limits of the published problem follow from these and the bounds.
    """

    _bounds = (Integer(1, 70), (0.6, 3.0), Integer(0, 41))
    _argmin = (9, 1.223041009964, 35)
    minimum = 2.6585591659696
    _gauges = 1e-4 * np.array(
        [
            *(90, 95, 104, 118, 128, 132, 140, 150, 162, 173, 180, 200, 230, 250),
            *(280, 320, 350, 410, 470, 540, 630, 720, 800, 920, 1050, 1200, 1350, 1480),
            *(1620, 1770, 1920, 2070, 2250, 2440, 2630, 2830, 3070, 3310, 3620, 3940, 4375, 5000),
        ]
    )

    def _evaluate(self, x: np.ndarray) -> dict[str, Any]:
        coils, winding, gauge = x
        wire = np.interp(gauge, np.arange(42), self._gauges)
        index = winding / wire
        stiffness = 11.5e6 * wire**4 / (8 * coils * winding**3)
        curvature = (4 * index - 1) / (4 * index - 4) + 0.615 / index
        load, preload = 1000, 300
        shares = [
            8 * curvature * load * winding / (np.pi * wire**3) / 189000,  # shear stress
            (load / stiffness + 1.05 * (coils + 2) * wire) / 14,  # free length
            0.2 / wire,
            3 / index,
            1.25 * stiffness / (load - preload),  # travel
        ]
        volume = np.pi**2 * winding * wire**2 * (coils + 2) / 4
        return {"fun": float(volume), "violation": np.array(shares) - 1}

"""A point attractor in spiking neurons, by the continuous and the discrete rule. Needs Nengo."""

import numpy as np

from arm_control.control.reference.attractor import Attractor
from arm_control.control.reference.neural import NeuralAttractor
from arm_control.report.plots import new_figure

dt, steps = 0.001, 1000
t = dt * np.arange(steps)


def unit_step(attractor):
    """The response to a target that jumps from 0 to 1."""
    attractor.start(np.array([[-1.0], [0.0]]), span=np.array([1.25]))
    response = []
    for _ in t:
        response.append(1 + attractor.offset[0, 0])
        attractor.advance()
    return np.array(response)


figure, panels = new_figure(1, 3, height=3.6, sharey=True)
for alpha, panel in zip((10, 100, 1000), panels, strict=True):
    exact = unit_step(Attractor(alpha, dt))
    panel.plot(t, exact, "k", linewidth=5, alpha=0.25, label="exact")
    for rule in ("continuous", "discrete"):
        spiking = unit_step(NeuralAttractor(alpha, dt, columns=1, discrete=rule == "discrete"))
        print(f"alpha {alpha}, {rule} rule: worst error {np.abs(spiking - exact).max():.4f}")
        panel.plot(t, spiking, label=f"{rule} rule")
    panel.set(title=f"α = {alpha}", xlabel="time (s)", xlim=(0, min(1, 20 / alpha)))

panels[0].set_ylabel("position (share of the step)")
panels[0].legend(frameon=False, loc="lower right")
figure.savefig("spiking_attractor.png")

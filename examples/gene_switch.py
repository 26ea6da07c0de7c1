"""Which way a genetic toggle switch falls, and how long it holds."""

from pathlib import Path

import koopcore as kc
import numpy as np

switch = kc.SDE.load(Path(__file__).with_suffix(".sde"))

print("U leads:", kc.probability(switch, "U > V", [10, 100, np.inf]), sep="\n")
print("time to flip from U:", kc.first_passage(switch, "V > U + 5", [50, 0]).mean())
print("time to forget the start:", -1 / kc.spectrum(switch, 2).values[1].real)
kc.density(switch, [2, 100]).plot().savefig("gene_switch.png")

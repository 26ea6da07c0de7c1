"""When an epidemic dies out, and how many it has reached by then."""

from pathlib import Path

import koopcore as kc
import numpy as np

epidemic = kc.SDE.load(Path(__file__).with_suffix(".sde"))
end = kc.first_passage(epidemic, "I == 0")

print("it fizzles out:", end.probability(through="R <= 20"))
print("mean length:", end.mean())
print("mean length of a large outbreak:", end.mean(through="R > 20"))
print("final size:", kc.expectation(epidemic, "R", np.inf))
end.plot().savefig("epidemic.png")

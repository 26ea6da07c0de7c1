"""The processor time to load an SBML network and to use it first, as the network grows.

python bench/sbml_loading.py [reactions ...]
"""

from __future__ import annotations

import sys
import time

import koopcore as kc

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'


def ring(count: int) -> str:
    """Conversions round a ring, with concentrations, and global and local constants."""
    species = "".join(
        f'<species id="S{i}" compartment="cell" initialConcentration="5"/>' for i in range(count)
    )
    parameters = "".join(f'<parameter id="k{i}" value="{1 + i % 7}"/>' for i in range(count))
    factors = "<apply><times/><ci>cell</ci><ci>k{0}</ci><ci>gain</ci><ci>S{0}</ci></apply>"
    reactions = "".join(
        f'<reaction id="r{i}">'
        f'<listOfReactants><speciesReference species="S{i}"/></listOfReactants>'
        f'<listOfProducts><speciesReference species="S{(i + 1) % count}"/></listOfProducts>'
        f"<kineticLaw>{MATH.format(factors.format(i))}"
        '<listOfParameters><parameter id="gain" value="0.5"/></listOfParameters>'
        "</kineticLaw></reaction>"
        for i in range(count)
    )
    return (
        '<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>'
        '<listOfCompartments><compartment id="cell" size="2"/></listOfCompartments>'
        f"<listOfSpecies>{species}</listOfSpecies>"
        f"<listOfParameters>{parameters}</listOfParameters>"
        f"<listOfReactions>{reactions}</listOfReactions></model></sbml>"
    )


def measure(count: int) -> tuple[float, float, float]:
    text, marks = ring(count), [time.process_time()]
    sde = kc.SDE.parse(text)
    marks.append(time.process_time())
    sde.with_params(k0=3)
    marks.append(time.process_time())
    kc.expectation(sde, "S0", 0.1, threads=1, time_limit=600)
    marks.append(time.process_time())
    return marks[1] - marks[0], marks[2] - marks[1], marks[3] - marks[2]


def main() -> None:
    measure(5)  # the imports
    print("| reactions | load | with_params | first mean |\n| --- | --- | --- | --- |")
    for count in map(int, sys.argv[1:] or (100, 1000)):
        print(f"| {count:,} |", *(f"{seconds:.2f} s |" for seconds in measure(count)), flush=True)


if __name__ == "__main__":
    main()

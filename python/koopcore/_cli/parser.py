"""The command line's arguments. This module imports nothing slow."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from .._solvers.registry import method_names

_NEGATIVE = re.compile(r"-(?!-|[hTko]$|[Tk][\d.]).+")
_TIMES = "a time, a list such as 1,2,5, a range such as 0:5:0.1, or inf for the limit"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"koopcore: error: {message}; see '{self.prog} --help'\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"koopcore {version('koopcore')}")
        parser.exit()


def _command(commands: Any, name: str, summary: str, example: str) -> argparse.ArgumentParser:
    return commands.add_parser(
        name,
        help=summary,
        description=summary[0].upper() + summary[1:] + ".",
        epilog=f"example:\n  koopcore {name} {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )


def _add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", help="a file of model text")
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="set a parameter"
    )


def _add_origin(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--origin", metavar="POINT", help="the centre of the monomials (default 0)")


def _add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def _add_accuracy(parser: argparse.ArgumentParser, threads: bool = True) -> None:
    group = parser.add_argument_group("accuracy and resources")
    group.add_argument("--rtol", type=float, help="relative tolerance (default 1e-6)")
    group.add_argument(
        "--atol",
        type=float,
        help="absolute tolerance (default 1e-9, or less for a small observable)",
    )
    if threads:
        group.add_argument("--threads", type=int, help="the most threads to use")
    group.add_argument("--time-limit", type=float, metavar="SECONDS", help="default 30")
    group.add_argument(
        "--memory-limit", type=float, metavar="BYTES", help="default: half of what is available"
    )
    _add_json(parser)


def _add_solving(
    parser: argparse.ArgumentParser, times: str, sampled: bool = False, timed: bool = True
) -> None:
    parser.add_argument("-T", required=timed, help=times)
    parser.add_argument("--t0", type=float, help="the time at the start (default 0)")
    parser.add_argument("--method", choices=method_names(), help="default auto")
    if sampled:
        title = "with --method montecarlo (--seed also with --method sampling)"
        _add_sampling(parser.add_argument_group(title), "100,000")
    _add_accuracy(parser)


def _add_sampling(parser: Any, paths: str) -> None:
    parser.add_argument("--paths", type=int, help=f"how many (default {paths})")
    parser.add_argument("--dt", type=float, help="the largest time step (default 0.001)")
    parser.add_argument("--seed", type=int, help="default 0")


def _add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="FILE", help="save the matrix as .npz or .csv")


def _add_dictionary(parser: argparse.ArgumentParser, required: bool = True) -> None:
    group = parser.add_mutually_exclusive_group(required=required)
    group.add_argument("--degree", type=int, help="take every monomial up to this degree")
    group.add_argument("--dictionary", nargs="+", metavar="MONOMIAL", help="or these monomials")
    _add_origin(parser)
    bases = parser.add_mutually_exclusive_group()
    bases.add_argument(
        "--hermite", nargs=2, metavar=("MEAN", "SCALE"), help="use orthonormal Hermite polynomials"
    )
    bases.add_argument(
        "--legendre", nargs=2, metavar=("LOW", "HIGH"), help="use orthonormal Legendre polynomials"
    )


def _question(
    commands: Any, name: str, summary: str, example: str, times: str = _TIMES
) -> argparse.ArgumentParser:
    parser = _command(commands, name, summary, f"model.sde {example}")
    _add_model(parser)
    parser.add_argument(
        "--x0",
        action="append",
        metavar="POINT",
        help="the start, if the model has none; repeat it for several",
    )
    _add_solving(parser, times, sampled=name != "density", timed=name != "passage")
    parser.add_argument("-o", "--output", metavar="FILE", help="save a table as .csv")
    parser.add_argument("--plot", metavar="FILE", help=f"save a picture, such as {name}.png")
    return parser


def _add_means(commands: Any) -> None:
    expect = _question(commands, "expect", "the expectation of a function", '"x^2" -T 1,2 --x0 0,0')
    expect.add_argument("observable", nargs="+", help="one or more, such as 'x^2 + cos(y)'")
    group = expect.add_argument_group("along the path")
    group.add_argument("--until", metavar="CONDITION", help="ends a path; it needs --at-exit")
    group.add_argument("--at-exit", metavar="EXPR", help="what a path is worth when it ends")
    group.add_argument("--discount", metavar="EXPR", help="the rate of discount")
    group.add_argument("--running", metavar="EXPR", help="what a path earns in a unit of time")

    chance = _question(commands, "probability", "the chance of a condition", '"x > 1" -T 1 --x0 0')
    chance.add_argument("condition", nargs="+", help="one or more, such as 'x > 1 and y < 2'")


def _add_laws(commands: Any) -> None:
    _question(commands, "moments", "means, deviations and covariances", "-T 1,2 --x0 0,0")

    density = _question(commands, "density", "the density of the state", "-T inf --plot p.png")
    density.add_argument("--variables", nargs="+", metavar="NAME", help="those of a marginal")
    density.add_argument(
        "--points", nargs="+", metavar="POINT", help="default: a grid over the mass, at rtol 1e-3"
    )

    times = "times for the pdf and cdf; without it: the probability, mean and deviation"
    passage = _question(
        commands, "passage", "the first time that a condition holds", '"x >= 1" --x0 0', times
    )
    passage.add_argument("until", help="the condition, such as 'abs(x) >= 1'")
    passage.add_argument("--through", metavar="CONDITION", help="take the paths that leave there")


def _add_simulate(commands: Any) -> None:
    example = "model.sde --x0 0,0 -T 5 --every 0.1 -o paths.csv"
    parser = _command(commands, "simulate", "sample paths, as CSV", example)
    _add_model(parser)
    parser.add_argument("--x0", metavar="POINT", help="the start (default: the model's own)")
    parser.add_argument("-T", required=True, help="the time that passes, or a list to record at")
    parser.add_argument("--every", metavar="STEP", help="record at this interval, not each step")
    parser.add_argument("--t0", type=float, help="the time at the start (default 0)")
    _add_sampling(parser, "100")
    parser.add_argument("--threads", type=int, help="the most threads to use")
    parser.add_argument("-o", "--output", metavar="FILE", help="default: standard output")


def _add_edmd(commands: Any) -> None:
    parser = _command(commands, "edmd", "the Koopman matrix from data", "paths.csv --degree 2")
    parser.add_argument("data", help="a CSV file with a row for each snapshot")
    _add_dictionary(parser, required=False)
    parser.add_argument("--lag", type=int, default=1, help="rows in one step (default 1)")
    parser.add_argument("--prior", metavar="FILE", help="an .npz from 'matrix', to be corrected")
    parser.add_argument("--weight", type=float, help="the pairs that the prior is worth")
    _add_output(parser)
    _add_json(parser)
    group = parser.add_argument_group("the file (a COLUMN is a heading, or a number from 1)")
    group.add_argument("--columns", nargs="+", metavar="COLUMN", help="the variables, in order")
    group.add_argument("--time", metavar="COLUMN", help="default: one called t or time; or none")
    group.add_argument(
        "--trajectory", metavar="COLUMN", help="default: one called path, run or id; or none"
    )
    group.add_argument("--dates", choices=("dmy", "mdy"), help="whether day or month is first")
    group.add_argument("--decimal", choices=("point", "comma"), help="default: from the numbers")


def _build() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="koopcore",
        description="Koopman matrix elements and statistics of an SDE, from its equations.",
        epilog="A POINT is 1,-0.5 or x=1,y=-0.5. Exit status: 2 for bad input, 3 if the answer "
        "did not converge, 4 past a limit.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    element = _command(commands, "element", "one Koopman matrix element", 'model.sde "x^2" 1 -T 1')
    _add_model(element)
    element.add_argument("source", help="the monomial that evolves, such as x^2 or 2,0")
    element.add_argument("target", help="the monomial whose coefficient is wanted, such as 1")
    _add_origin(element)
    _add_solving(element, "the time that passes", sampled=True)

    matrix = _command(commands, "matrix", "the Koopman matrix", "model.sde -T 0.1 --degree 2")
    _add_model(matrix)
    _add_dictionary(matrix)
    _add_solving(matrix, "the time step")
    _add_output(matrix)

    _add_means(commands)
    _add_laws(commands)

    spectrum = _command(
        commands, "spectrum", "the slowest eigenvalues of the generator", "model.sde -k 4"
    )
    _add_model(spectrum)
    spectrum.add_argument("-k", type=int, default=6, help="how many (default 6)")
    spectrum.add_argument("--until", metavar="CONDITION", help="remove the paths that meet it")
    spectrum.add_argument("--plot", metavar="FILE", help="save a picture, such as spectrum.png")
    _add_accuracy(spectrum, threads=False)

    table = _command(commands, "table", "the rate and state change of each term", "model.sde")
    _add_model(table)
    _add_origin(table)
    table.add_argument("--symbolic", action="store_true", help="show parameters by name")

    _add_simulate(commands)
    _add_edmd(commands)
    paper = _command(commands, "paper", "reproduce Ohkubo's paper as an HTML report", "report")
    paper.add_argument("directory", metavar="OUTDIR", help="where index.html is written")
    paper.add_argument("--quick", action="store_true", help="10 repeats in place of 100")
    return parser


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    # argparse would take "-1,2" or "-x^2" for an option; a leading space makes it a value.
    return _build().parse_args(
        [f" {argument}" if _NEGATIVE.fullmatch(argument) else argument for argument in arguments]
    )

"""The transition table."""

import koopcore as kc
import pytest
import sympy as sp
from koopcore._model import centred

eps, p, q, a, b, n, m = sp.symbols("eps p q a b n_x n_y")
SYMBOLIC = kc.SDE.parse(
    "dx = y dt + p dW1\ndy = (eps*y*(1 - x^2) - x) dt + q dW2", {"eps": eps, "p": p, "q": q}
)


def test_the_papers_table_about_a_symbolic_origin():
    expected = [
        (p**2 * n * (n - 1) / 2, -2, 0),
        (b * n, -1, 0),
        (n, -1, 1),
        (q**2 * m * (m - 1) / 2, 0, -2),
        ((-a - eps * a**2 * b + eps * b) * m, 0, -1),
        (eps * (1 - a**2) * m, 0, 0),
        ((-1 - 2 * eps * a * b) * m, 1, -1),
        (-2 * eps * a * m, 1, 0),
        (-eps * b * m, 2, -1),
        (-eps * m, 2, 0),
    ]
    table = SYMBOLIC.table(origin=[a, "b"])
    assert len(table) == len(expected)
    found = {
        (event.change.get("x", 0), event.change.get("y", 0)): sp.expand(event.rate)
        for event in table
    }
    assert found == {(i, j): sp.expand(rate) for rate, i, j in expected}


def test_printed_table():
    assert repr(kc.models.ornstein_uhlenbeck().table()).splitlines() == [
        "term         rate                 state change",
        "0.125 d_x^2  0.125*n_x*(n_x - 1)  [-2]",
        "-x d_x       -n_x                 [0]",
    ]


def test_a_repeated_call_does_no_symbolic_work(monkeypatch):
    sde = kc.models.van_der_pol()
    kc.element(sde, "x^2", "1", 0.5, origin=[1, 0])
    calls = []
    shift = centred.shift
    monkeypatch.setattr(
        centred, "shift", lambda *arguments: calls.append(arguments) or shift(*arguments)
    )
    kc.element(sde, "y", "x", 0.1, origin=[1, 0])
    assert not calls
    kc.element(sde, "y", "x", 0.1, origin=[0, 1])
    assert calls
    assert sde.table() is sde.table()


@pytest.mark.parametrize(("origin", "message"), [([0], "1 entries"), (["x", 0], "not constant")])
def test_bad_origin(origin, message):
    with pytest.raises(kc.ModelError, match=message):
        SYMBOLIC.table(origin)


def test_numbers_need_every_parameter():
    with pytest.raises(kc.ModelError, match="no value for"):
        kc.element(SYMBOLIC, "x", "x", 0.1)

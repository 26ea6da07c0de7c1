"""A data frame gives the matrix of the plain arrays that it stands for."""

import koopcore as kc
import numpy as np
import pytest
from scipy import signal

pd = pytest.importorskip("pandas")

ROWS = 120
STATES = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(ROWS, 2)), axis=0)


def assert_same(K, *arrays):
    np.testing.assert_allclose(K.values, kc.edmd(*arrays, degree=1).values, atol=1e-12)


HOLIDAYS = pd.offsets.CustomBusinessDay(holidays=["2024-01-15", "2024-02-20"])
INDEXES = {
    "days": pd.date_range("2024-01-01", periods=ROWS),
    "hours": pd.date_range("2024-01-01", periods=ROWS, freq="60min"),
    "business days": pd.bdate_range("2024-01-01", periods=ROWS),
    "closing times": pd.DatetimeIndex(
        list(pd.bdate_range("2024-01-01", periods=ROWS) + pd.Timedelta(hours=16))
    ),
    "holidays": pd.date_range("2024-01-02", periods=ROWS, freq=HOLIDAYS),
    "periods": pd.period_range("2024-01", periods=ROWS, freq="M"),
    "elapsed": pd.to_timedelta(np.arange(ROWS), unit="s"),
    "steps": pd.RangeIndex(ROWS, name="time"),
}


@pytest.mark.parametrize("name", INDEXES)
def test_T_gives_the_step_of_an_index(name):
    K = kc.edmd(pd.DataFrame(STATES, INDEXES[name], ["x", "y"]), degree=1, T=1 / 252)
    assert K.horizon == 1 / 252
    assert_same(K, STATES)


def test_a_missing_business_day_is_a_gap():
    frame = pd.DataFrame(STATES, INDEXES["business days"], ["x", "y"])
    with pytest.warns(kc.KoopcoreWarning, match="1 gap"):
        K = kc.edmd(frame.drop(frame.index[52]), degree=1)
    assert K.horizon == 1
    assert_same(K, [STATES[:52], STATES[53:]])


def test_an_uneven_index_warns():
    hours = np.random.default_rng(0).integers(1, 40, ROWS).cumsum()
    index = pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, unit="h")
    with pytest.warns(kc.KoopcoreWarning, match="one step apart"):
        assert_same(kc.edmd(pd.DataFrame(STATES, index, ["x", "y"]), degree=1), STATES)


@pytest.mark.parametrize("name", ["t", "T", "run", "id", "date"])
@pytest.mark.parametrize(
    "values",
    [STATES[:, 0], STATES[:, 0].round().astype(int), 20 - 0.95 ** np.arange(ROWS)],
    ids=["noisy", "counts", "settling"],
)
def test_a_state_may_have_the_name_of_a_role(name, values):
    frame = pd.DataFrame({"x": STATES[:, 1], name: values})
    array = frame.to_numpy()
    assert_same(kc.edmd(frame, degree=1), array)
    assert_same(kc.edmd(frame[:-1], frame[1:], degree=1), array[:-1], array[1:])
    assert_same(kc.edmd([frame[:60], frame[60:]], degree=1), [array[:60], array[60:]])


@pytest.mark.filterwarnings("ignore:the rows are not in order")
@pytest.mark.parametrize("order", ["run", "t", "x"])
def test_times_and_labels_keep_their_roles_in_any_order_of_rows(order):
    frame = pd.DataFrame(STATES, columns=["x", "y"])
    frame["run"], frame["t"] = np.arange(ROWS) // 40, 0.5 * (np.arange(ROWS) % 40)
    K = kc.edmd(frame.sort_values(order, kind="stable"), degree=1)
    assert K.horizon == 0.5
    assert_same(K, STATES.reshape(3, 40, 2))


def test_a_temperature_beside_the_time():
    frame = pd.DataFrame({"time": np.arange(ROWS) / 4, "t": STATES[:, 0], "y": STATES[:, 1]})
    assert_same(kc.edmd(frame, degree=1), STATES)
    with pytest.raises(kc.ModelError, match="agree"):
        kc.edmd(frame, degree=1, T=1)

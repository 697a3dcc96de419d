"""Mappings that are Python functions."""

import numpy as np
import pytest

import gridwave as gw


def hopping(cell):
    return (np.arange(cell.subcarriers) // 25 + cell.subframe) % 3


def test_it_goes_on_the_air_and_is_called_once_for_each_subframe_of_its_period():
    asked = []
    mapping = gw.Mapping(lambda cell: asked.append(cell) or hopping(cell), period=3)
    signal = gw.transmit(b"mine" * 500, scheme=mapping, bandwidth=1.25, user="unit:0", cell_id=4)
    assert sorted(cell.subframe for cell in asked) == [0, 1, 2]
    assert asked[0] == gw.Cell(id=4, symbols=6, subcarriers=75, subframe=asked[0].subframe)
    assert gw.receive(signal, scheme=mapping).payload == b"mine" * 500
    assert len(asked) == 6
    with pytest.warns(gw.Warning, match="lambda"):
        assert not gw.receive(signal).success
    # Subframe 1 has unit 0 in the upper third, which the spectrum must show.
    grid = gw.Ofdm(1.25).demodulate(signal.samples[960:1920])[0]
    assert np.array_equal(abs(grid[1:]).mean(axis=0) > 0.5, np.arange(75) >= 50)


def test_it_is_simulated_beside_a_built_in_scheme_and_timed():
    result = gw.simulate(
        bandwidth=1.25, scheme=[hopping, "dvrb"], snr=[-4, 8], blocks=60, threads=2
    )
    assert result.points["variant"] == ["hopping", "hopping", "dvrb", "dvrb"]
    assert result.points["bler"] == [1, 0, 1, 0]
    timed = gw.bench(scheme=[hopping, "dvrb"], bandwidth=1.25, samples=20, raw=True)
    rows = timed.report["latencies"]
    assert [row["name"] for row in rows[::6]] == ["hopping", "dvrb"]
    assert len(rows[0]["raw_us"]) == 20
    assert "own time is not measured" in repr(timed)


@pytest.mark.parametrize(
    ("function", "phrase"),
    [
        (lambda cell: 1 / 0, "ZeroDivisionError"),
        (lambda cell: np.zeros((2, 2), int), r"shape \(2, 2\)"),
        (lambda cell: np.zeros(cell.subcarriers), "float64"),
        (lambda cell: np.full(cell.subcarriers, 10**12), "must lie from -1"),
        (lambda cell: None, "object"),
        (lambda cell: np.full(cell.subcarriers, -1), "user 0"),
    ],
)
@pytest.mark.parametrize("job", [gw.transmit, gw.grid, gw.Transmitter])
def test_a_wrong_one_is_named(job, function, phrase):
    with pytest.raises(gw.Error, match=phrase):
        job(scheme=function)

import numpy as np
import pytest

from nll_jax.arithmetic.symbol_tables import RunDecoder, SymbolTables, encode_runs, to_frequencies
from nll_jax.errors import NllError

RADII = np.array([1, 40, 511])
FREQUENCIES = np.concatenate([to_frequencies(np.exp(-(np.arange(-r, r + 1) ** 2))) for r in RADII])


@pytest.mark.parametrize("lanes", [1, 7, 2000])
def test_every_symbol_round_trips_however_unlikely(lanes):
    coding = SymbolTables(FREQUENCIES, RADII)
    every = (
        np.concatenate([np.arange(-r, r + 1) for r in RADII]),
        np.repeat(range(3), 2 * RADII + 1),
    )
    runs = [(np.array([-1, 40]), np.array([0, 1])), every]
    reader = RunDecoder(coding, encode_runs(coding, runs, lanes), lanes)
    for symbols, tables in runs:
        np.testing.assert_array_equal(reader.read(tables), symbols)


def test_outliers_are_clipped_to_their_own_table():
    clipped = SymbolTables(FREQUENCIES, RADII).clip(np.array([9, -999, 99]), np.arange(3))
    assert clipped.tolist() == [1, -40, 99]


def test_unsound_tables_are_refused():
    with pytest.raises(NllError, match="radii"):
        SymbolTables(FREQUENCIES, RADII + 1)
    for first in ([0, 1, 65535], [1, 1, 1]):
        with pytest.raises(NllError, match="positive and sum"):
            SymbolTables(np.r_[first, FREQUENCIES[3:]], RADII)

import numpy as np
import pytest
from scipy.stats import false_discovery_control

from jfgm import InputError
from jfgm.selection import benjamini_hochberg


def test_adjusted_pvalues_are_scipys_with_ties():
    pvalues = np.random.default_rng(0).random(200).round(2) ** 3
    np.testing.assert_allclose(benjamini_hochberg(pvalues), false_discovery_control(pvalues))


@pytest.mark.parametrize("pvalues", [[0.1, np.nan], [1.5], [[0.1]]])
def test_what_is_no_list_of_pvalues_is_refused(pvalues):
    with pytest.raises(InputError, match="between 0 and 1"):
        benjamini_hochberg(pvalues)

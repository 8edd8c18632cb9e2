import numpy as np
import pytest

from jfgm import InputError
from jfgm.atlas import load_atlas

AAL = load_atlas("aal116")


def test_hemispheres_lie_on_their_own_side():
    sides = np.array([name[-2:] for name in AAL.names])
    x = AAL.coordinates[:, 0]
    assert len(x) == 116
    assert (x[sides == "_L"] < 0).sum() == (x[sides == "_R"] > 0).sum() == 54


def test_nodes_are_matched_by_name_or_label_in_any_order():
    regions = AAL.match(["Vermis_3", "Mean_2002  ", "#2001", "frontal_sup_l"])
    assert regions.names == ("Vermis_3", "Precentral_R", "Precentral_L", "Frontal_Sup_L")
    np.testing.assert_array_equal(regions.coordinates[1:], AAL.coordinates[[1, 0, 2]])


@pytest.mark.parametrize("pattern", ["{}", "V{}", "ROI_{:03}"])
@pytest.mark.parametrize("first", [0, 1])
def test_numbered_nodes_are_matched_by_position(pattern, first):
    assert AAL.match([pattern.format(first + k) for k in range(116)]).names == AAL.names


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        (["0", "1"], "116 regions, but the data has 2"),
        (["2001", "Cz"], "such as 'Cz'"),
        (["2001", "Precentral_L"], "two nodes"),
    ],
)
def test_other_nodes_are_refused(nodes, message):
    with pytest.raises(InputError, match=message):
        AAL.match(nodes)


def test_an_unknown_atlas_is_refused():
    with pytest.raises(InputError, match="built in: aal116"):
        load_atlas("other")

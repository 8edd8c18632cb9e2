import numpy as np
import pandas as pd
import pytest

from jfgm import InputError
from jfgm.atlas import load_atlas
from jfgm.plotting.scalp import scalp_positions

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


PARCELS = ["LH_Vis_1", "LH_Default_1", "RH_Vis_1"]
PLACES = [[-26.0, -34, -18], [-56, -4, -20], [32, -32, -22]]


@pytest.mark.parametrize(
    "header",
    [
        "ROI Label,ROI Name,R,A,S,Network",
        "index,label,x.mni,y.mni,z.mni,network_label",
        "id,region,MNI_X,MNI_Y,MNI_Z,Community",
    ],
)
def test_a_table_of_places_and_networks(header, tmp_path):
    rows = [(k + 1, name, *PLACES[k], name.split("_")[1]) for k, name in enumerate(PARCELS)]
    frame = pd.DataFrame([(0, "Background", 0, 0, 0, None), *rows], columns=header.split(","))
    frame.to_csv(tmp_path / "atlas.tsv", sep="\t", index=False)
    for source in (frame, tmp_path / "atlas.tsv"):
        for nodes in (PARCELS[::-1], ["ROI_3", "ROI_2", "ROI_1"]):
            atlas = load_atlas(source).match(nodes)
            assert (atlas.networks, atlas.scalp) == (("Vis", "Default", "Vis"), False)
            assert atlas.coordinates.tolist() == PLACES[::-1]
    assert load_atlas(frame).match(["0", "1", "2"]).names == tuple(PARCELS)
    with pytest.raises(InputError, match="such as 'Motor_1'"):
        load_atlas(frame).match(["Motor_1", "Limbic_2"])


def test_a_table_of_networks_alone_or_of_nothing():
    atlas = load_atlas(pd.DataFrame({"name": PARCELS, "network": list("aba")}))
    assert (atlas.coordinates, atlas.match(PARCELS[1:]).networks) == (None, ("b", "a"))
    assert load_atlas(pd.DataFrame({"name": PARCELS})).names == tuple(PARCELS)
    with pytest.raises(InputError, match="columns name, x, y and z, or network"):
        load_atlas(pd.DataFrame({"colour": PARCELS}))


@pytest.mark.parametrize(
    "text",
    [
        "network\na\nb\na\n",
        "name lobe\nV1 a\nM1 b\nV2 a\n",
        "name system R A S\nV1 a 1 2 3\nM1 b 4 5 6\nV2 a 7 8 9\n",
    ],
)
def test_a_table_without_commas_is_no_list_of_names(text, tmp_path):
    (tmp_path / "atlas.txt").write_text(text)
    assert load_atlas(tmp_path / "atlas.txt").networks == ("a", "b", "a")


def test_a_montage_that_mne_saved_alone(tmp_path):
    import mne

    montage = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage)
    info.get_montage().save(tmp_path / "cap-dig.fif")
    atlas = load_atlas(tmp_path / "cap-dig.fif")
    assert atlas.names == tuple(montage.ch_names)
    np.testing.assert_allclose(atlas.coordinates, load_atlas(info).coordinates, atol=0.01)


def test_electrodes_lie_where_their_names_say():
    import mne

    montage = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage)
    x, y, z = np.array(list(montage.get_positions()["ch_pos"].values())).T
    eeglab = pd.DataFrame({"name": montage.ch_names, "x": y, "y": -x, "z": z})
    for source in ("biosemi64", montage, info, eeglab):
        atlas = load_atlas(source).match(["Cz..", "EEG FPZ-Ref", "T3", "T8", "Oz"])
        assert atlas.scalp
        expected = [[0, 0], [0, 1], [-1, 0], [1, 0], [0, -1]]
        np.testing.assert_allclose(scalp_positions(atlas.coordinates), expected, atol=0.06)
    with pytest.raises(InputError, match="such as 'EOG1'"):
        load_atlas(montage).match(["Cz", "EOG1"])

"""The real fetchers, against caches laid out here and a network that is always down."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import requests
from nibabel.affines import from_matvec

from nipype_spn.errors import InputError, SpnWarning
from nipype_spn.readers.images.atlas import load_atlas, resolve_atlas
from tests.images import save, slabs, write

SPACE = "MNI152NLin6Asym"
SCHAEFER = "atlas-Schaefer2018_desc-100Parcels7Networks_dseg"


@pytest.fixture(autouse=True)
def _offline(monkeypatch, tmp_path):
    def refuse(*args, **kwargs):
        raise requests.ConnectionError("offline")

    monkeypatch.setattr(requests.Session, "send", refuse)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    monkeypatch.delenv("NILEARN_SHARED_DATA", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("NILEARN_DATA", str(tmp_path / "nilearn"))
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "templateflow"))


def regions_of(name, space=SPACE):
    files = resolve_atlas(name, None, space, Path("derived"))
    return load_atlas(files.image, files.labels).regions.set_index("name")


@pytest.fixture
def aal():
    codes = 2001 + 10 * np.arange(116)
    save("nilearn/aal_SPM12/aal/atlas/AAL.nii", slabs([*codes, 0]))
    rows = "".join(f"<label><index>{c}</index><name>r{c}</name></label>" for c in codes[::-1])
    write("nilearn/aal_SPM12/aal/atlas/AAL.xml", f"<atlas><data>{rows}</data></atlas>")


def test_schaefer_comes_from_the_cache_of_the_datas_space():
    for space in (SPACE, "MNI152NLin2009cAsym"):
        start = f"templateflow/tpl-{space}/tpl-{space}"
        image = save(f"{start}_res-01_{SCHAEFER}.nii.gz", slabs())
        table = write(f"{start}_{SCHAEFER}.tsv", "index\tname\n1\ta\n2\tb\n3\tc\n")
        assert resolve_atlas("schaefer100", None, space, Path()) == (image, table, "Schaefer100")


def test_schaefers_old_names_get_a_warning_and_the_present_ones_none(shared, recwarn):
    space = "MNI152NLin2009cAsym"
    cache = Path(f"templateflow/tpl-{space}")
    shutil.copytree(shared / "data/atlases", cache, copy_function=shutil.copyfile)
    present = next(cache.glob("*6Asym*100P*.txt"))
    resolve_atlas("Schaefer100", present, space, Path())
    assert not recwarn
    with pytest.warns(SpnWarning, match="before Schaefer's were revised"):
        table = resolve_atlas("Schaefer100", None, space, Path()).labels
    shutil.copyfile(present, table)
    resolve_atlas("Schaefer100", None, space, Path())
    assert not recwarn


def test_schaefer_is_fetched_when_only_its_placeholder_is_cached():
    # TemplateFlow reads its home once, on import, so this needs an interpreter of its own.
    start = Path(f"templateflow/tpl-{SPACE}")
    start.mkdir(parents=True)
    write(start / f"tpl-{SPACE}_res-01_{SCHAEFER}.nii.gz", "")
    write(start / f"tpl-{SPACE}_{SCHAEFER}.tsv", "index\tname\n1\ta\n2\tb\n3\tc\n")
    save("served.nii.gz", slabs())
    script = f"""
from pathlib import Path
from unittest import mock
import requests
from nipype_spn.errors import InputError
from nipype_spn.readers.images.atlas import load_atlas, resolve_atlas

served = mock.Mock(status_code=200, headers={{}})
served.iter_content.return_value = [Path("served.nii.gz").read_bytes()]
with mock.patch("requests.Session.send", side_effect=requests.ConnectionError):
    try:
        resolve_atlas("Schaefer100", None, "{SPACE}", Path())
    except InputError as error:
        print(error)
with mock.patch("requests.Session.send", return_value=served):
    files = resolve_atlas("Schaefer100", None, "{SPACE}", Path())
print(*load_atlas(files.image, files.labels).regions["name"])
"""
    environment = os.environ | {"TEMPLATEFLOW_AUTOUPDATE": "0", "TEMPLATEFLOW_USE_DATALAD": "0"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    offline, online = printed.splitlines()
    assert "ConnectionError" in offline
    assert f"api.get('{SPACE}', atlas='Schaefer2018', desc='100Parcels7Networks')" in offline
    assert "TEMPLATEFLOW_HOME" in offline
    assert online == "a b c"


@pytest.mark.usefixtures("aal")
@pytest.mark.parametrize("size", [90, 116])
def test_aal_is_numbered_from_one(size):
    with pytest.warns(SpnWarning, match="drawn in MNIColin27"):
        regions = regions_of(f"AAL{size}")
    assert regions["index"].tolist() == list(range(1, size + 1))
    assert regions.loc["r2891", ["index", "x"]].tolist() == [90, 178.5]


@pytest.mark.usefixtures("aal")
def test_derived_files_are_rewritten_only_when_they_differ():
    files = resolve_atlas("AAL90", None, "MNIColin27", Path("derived"))
    os.utime(files.image, (1, 1))
    table = files.labels.read_text()
    files.labels.write_text("damaged")
    assert resolve_atlas("AAL90", None, "MNIColin27", Path("derived")) == files
    assert (files.image.stat().st_mtime, files.labels.read_text()) == (1, table)


def test_harvard_oxford_has_96_cortical_and_16_deep_regions():
    tissue = ["Cerebral White Matter", "Cerebral Cortex ", "Lateral Ventrical"]
    nuclei = ["Thalamus", "Caudate", "Putamen", "Pallidum", "Hippocampus", "Amygdala", "Accumbens"]
    left, right = ([f"{side} {name}" for name in tissue + nuclei] for side in ("Left", "Right"))
    deep = [*left[:7], "Brain-Stem", *left[7:], *right]
    cortex = [f"{side} gyrus {n}" for n in range(48) for side in ("Left", "Right")]
    root = "nilearn/fsl/data/atlases/HarvardOxford"
    for plane, (image, table, names) in enumerate(
        [("cortl", "Cortical-Lateralized", cortex), ("sub", "Subcortical", deep)]
    ):
        labels = np.zeros((4, 96, 2), np.uint8)
        labels[:, : len(names), plane] = np.arange(1, len(names) + 1)
        affine = from_matvec(np.diag([-2, 2, 2]), [3, 0, 0])
        save(f"{root}/HarvardOxford-{image}-maxprob-thr25-2mm.nii.gz", labels, affine)
        rows = "".join(f'<label index="{n}">{name}</label>' for n, name in enumerate(names))
        write(f"{root}-{table}.xml", f"<atlas><data>{rows}</data></atlas>")
    regions = regions_of("HarvardOxford112")
    assert regions["index"].tolist() == list(range(1, 113))
    assert regions.index[:96].tolist() == cortex
    assert regions.loc[["Left Brain-Stem", "Right Brain-Stem"], "x"].tolist() == [-2, 2]
    assert regions.loc["Right Accumbens", ["y", "z"]].tolist() == [40, 2]


@pytest.mark.parametrize("name", ["AAL90", "HarvardOxford112"])
@pytest.mark.filterwarnings("ignore:.*is applied, without registration")
def test_offline_the_message_says_how_to_fetch(name):
    with pytest.raises(InputError, match=r"ConnectionError.*datasets\.fetch_atlas_.*NILEARN_DATA"):
        regions_of(name)


@pytest.mark.parametrize("name", ["Schaefer400", "AAL116", "HarvardOxford112"])
@pytest.mark.parametrize("space", ["T1w", "fsLR", "MNIPediatricAsym"])
def test_a_space_without_the_atlas_is_refused(name, space):
    with pytest.raises(InputError, match=f"images are in {space}"):
        regions_of(name, space)

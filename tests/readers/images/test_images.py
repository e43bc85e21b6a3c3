import gzip
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from nibabel.affines import from_matvec
from nilearn.image import resample_img
from nilearn.maskers import NiftiLabelsMasker
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from nipype_spn.errors import InputError, SpnWarning
from nipype_spn.readers.images import images
from nipype_spn.readers.images.atlas import load_atlas
from nipype_spn.readers.images.images import extract_regions, iter_volumes, read_header
from tests.images import IDENTITY, painted, save, slabs, write

RUN, SERIES = painted(slabs())


def extract(run=RUN, labels=None, mask=None, affine=IDENTITY, min_coverage=0.5):
    atlas = load_atlas(save("atlas.nii", slabs() if labels is None else labels))
    mask = None if mask is None else save("mask.nii", mask.astype(np.uint8), affine)
    return extract_regions(save("bold.nii.gz", run, affine), atlas, mask, min_coverage)


def reasons(result):
    return result.coverage["reason"].fillna("").tolist()


@pytest.mark.parametrize("run", [1, 2, 3])
@pytest.mark.parametrize("mask", ["brain", "gray"])
@pytest.mark.filterwarnings("ignore:After applying mask to the labels image")
def test_means_agree_with_nilearn_on_real_images(shared, run, mask):
    subject = shared / "data/haxby/sub001"
    bold = subject / f"BOLD/task001_run00{run}/bold_25mm.nii.gz"
    atlas, mask = subject / "masks/25mm/hoc.nii.gz", subject / f"masks/25mm/{mask}.nii.gz"
    source = nb.load(bold)
    masker = NiftiLabelsMasker(atlas, mask_img=mask, standardize=None, reports=False)
    expected = masker.fit_transform(nb.Nifti1Image(source.get_fdata(), source.affine))
    result = extract_regions(bold, load_atlas(atlas), mask, 0)
    assert result.values.shape == (121, 21)
    usable = result.coverage["reason"].isna()
    assert_allclose(result.values[:, usable], expected[:, expected.any(axis=0)], rtol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_an_oblique_grid_of_another_resolution_agrees_with_nilearn(seed):
    rng = np.random.default_rng(seed)
    labels = rng.integers(1, 6, (5, 5, 5), np.int32).repeat(4, 0).repeat(4, 1).repeat(4, 2)
    axes = Rotation.random(random_state=seed).as_matrix() * [-1.3, 0.8, 1.1]
    affine = from_matvec(axes, 9.5 - axes @ [4, 4, 4])
    run = rng.normal(size=(9, 9, 9, 4))
    source = nb.Nifti1Image(labels, IDENTITY)
    on_grid = resample_img(source, affine, run.shape[:3], "nearest").get_fdata()
    result = extract(run, labels, affine=affine, min_coverage=0)
    assert_allclose(result.values.T, [run[on_grid == n].mean(axis=0) for n in range(1, 6)])


@pytest.mark.parametrize("order", [[[0, -1], [1, 1], [2, 1]], [[2, -1], [0, -1], [1, 1]]])
def test_the_order_of_storage_changes_nothing_even_at_ties(order):
    rng = np.random.default_rng(0)
    labels, run = rng.integers(1, 4, (8, 10, 12), np.int32), rng.normal(size=(4, 5, 6, 3))
    affine = from_matvec(2 * np.eye(3), [0.5, 0.5, 0.5])
    plain = extract(run, labels, affine=affine)
    centres = labels[1::2, 1::2, 1::2]
    assert_allclose(plain.values.T, [run[centres == n].mean(axis=0) for n in (1, 2, 3)])
    for name in ("atlas.nii", "bold.nii.gz"):
        nb.load(name).as_reoriented(np.array(order)).to_filename(f"turned_{name}")
    turned = extract_regions("turned_bold.nii.gz", load_atlas("turned_atlas.nii"), None, 0.5)
    assert_allclose(turned.values, plain.values)
    for key, expected in plain.snapshot.items():
        assert_allclose(turned.snapshot[key], expected)


def test_the_snapshot_shows_the_mean_image_under_the_labels():
    labels = slabs((5, 9, 70))
    snapshot = extract(painted(labels)[0], labels).snapshot
    assert_array_equal(snapshot["axial_labels"], [labels[:, :, 0]] * 3)
    assert_allclose(snapshot["axial_mean"][0], RUN.mean(axis=3)[:, :, 0], rtol=1e-6)
    assert snapshot["sagittal_labels"][:, 0, 0].tolist() == [5, 9, 70]


def test_coverage_is_the_share_in_the_mask():
    run, mask = RUN.copy(), np.ones(RUN.shape[:3], bool)
    mask[0], mask[2], mask[3, 0] = False, False, False
    run[~mask] = 1e6
    result = extract(run, mask=mask)
    assert result.coverage["coverage"].tolist() == [0.5, 0.375, 1]
    assert result.coverage["voxels"].tolist() == [16, 12, 32]
    assert reasons(result) == ["", "coverage under 0.5", ""]
    assert_allclose(result.values, SERIES * [1, np.nan, 1])


def test_what_lies_outside_the_field_of_view_is_not_covered():
    result = extract(RUN[:3], min_coverage=0.6)
    assert result.coverage["coverage"].tolist() == [1, 0.5, 0]
    assert reasons(result) == ["", "coverage under 0.6", "outside the field of view"]


def test_a_region_lost_in_resampling_keeps_its_column():
    labels = slabs((1, 3, 4))
    labels[1, 1, 1] = 2
    result = extract(RUN[::2, ::2, ::2], labels, affine=np.diag([2.0, 2, 2, 1]))
    assert reasons(result) == ["", "lost in resampling", "", ""]
    assert_allclose(result.values, np.insert(SERIES, 1, np.nan, axis=1))


def test_a_named_region_that_the_atlas_image_lacks_keeps_its_column():
    write("atlas.tsv", "index\tname\n1\ta\n2\tb\n3\tc\n4\td\n")
    with pytest.warns(SpnWarning, match="names label 2"):
        result = extract(labels=slabs((1, 3, 4)))
    assert reasons(result) == ["", "not in the atlas image", "", ""]
    assert_allclose(result.values, np.insert(SERIES, 1, np.nan, axis=1))


@pytest.mark.parametrize("level", [0, 0.1])
def test_a_constant_region_is_missing_even_with_a_censored_volume(level):
    run = RUN.copy()
    run[:2], run[..., 3] = level, 0
    result = extract(run)
    assert reasons(result) == ["constant", "", ""]
    assert np.isnan(result.values[:, 0]).all()


@pytest.mark.parametrize(("when", "value"), [(0, np.nan), (4, np.inf), (slice(None), 0)])
def test_a_voxel_without_signal_is_left_out_of_every_volume(when, value):
    run = RUN.copy()
    run[0, 0] += 50
    run[0, 0, :, when] = value
    result = extract(run)
    assert result.coverage["coverage"].tolist() == [0.875, 1, 1]
    assert_allclose(result.values, SERIES)


def test_a_mask_on_another_grid_is_resampled():
    mask = save("mask.nii", slabs((1, 1, 0))[::2, ::2, ::2], from_matvec(2 * np.eye(3), [0.5] * 3))
    result = extract_regions(save("b.nii", RUN), load_atlas(save("a.nii", slabs())), mask, 0)
    assert reasons(result) == ["", "", "no voxel is covered"]


@pytest.mark.parametrize(
    ("run", "mask", "cause"),
    [
        (RUN, slabs() * 0, "mask.nii: marks no voxel"),
        (RUN * 0, None, "no usable region.*constant"),
        (RUN * [1, 1, np.nan, 1, 1, 1], None, "no finite value in volume 3"),
    ],
)
def test_a_run_with_nothing_to_extract_is_refused(run, mask, cause):
    with pytest.raises(InputError, match=cause):
        extract(run, mask=mask)


@pytest.mark.parametrize("name", ["bold.nii", "bold.nii.gz"])
@pytest.mark.parametrize("dtype", ["<i2", ">i2", "u1", ">f4", "<f8"])
@pytest.mark.parametrize("kind", [nb.Nifti1Image, nb.Nifti2Image])
def test_any_storage_reads_as_nibabel_reads_it(name, dtype, kind):
    header = kind.header_class(endianness=">" if ">" in dtype else "<")
    header.set_data_dtype(dtype)
    header.extensions.append(nb.nifti1.Nifti1Extension("comment", b"moves the data"))
    kind(RUN, IDENTITY, header).to_filename(name)
    expected = nb.load(name).get_fdata()
    assert_allclose(expected, RUN, atol=0.3)
    assert_allclose(np.stack(list(iter_volumes(name)), axis=-1), expected, rtol=1e-12)
    result = extract_regions(name, load_atlas(save("atlas.nii", slabs())), None, 0.5)
    assert_allclose(result.values, expected[::2, 0, 0].T, rtol=1e-12)


@pytest.mark.parametrize(
    ("step", "unit", "seconds"),
    [(0.72, "sec", 0.72), (720, "msec", 0.72), (1000, "unknown", 1000), (0, "sec", None)],
)
def test_the_repetition_time_is_in_seconds(step, unit, seconds):
    image = nb.Nifti1Image(RUN, IDENTITY)
    image.header.set_zooms((1, 1, 1, step))
    image.header.set_xyzt_units("mm", unit)
    image.to_filename("bold.nii")
    assert read_header("bold.nii") == (6, seconds)


def flip(content, position):
    return content[:position] + bytes([content[position] ^ 16]) + content[position + 1 :]


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content[:-40_000],
        lambda content: content[:-4],
        lambda content: content[:50],
        lambda content: flip(content, len(content) // 2),
        lambda content: flip(content, len(content) - 6),
        lambda content: gzip.compress(gzip.decompress(content)[:-8]),
        lambda content: gzip.decompress(content),
        lambda content: b"",
        lambda content: content[:100_000] + gzip.compress(b"")[:10] + bytes(range(255, 0, -1)),
    ],
)
def test_a_damaged_file_is_refused(damage):
    path = save("bold.nii.gz", np.random.default_rng(0).normal(size=(20, 20, 20, 5)))
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=r"bold\.nii\.gz: is truncated, corrupt"):
        list(iter_volumes(path))


def test_the_header_check_finds_a_file_cut_anywhere():
    path = save("bold.nii.gz", np.random.default_rng(0).normal(size=(20, 20, 20, 5)))
    whole = path.read_bytes()
    cuts = [1, 4, 8, *np.random.default_rng(1).integers(9, len(whole), 10)]
    short = [gzip.compress(gzip.decompress(whole)[:-8]), whole[:-9000] + bytes(9000)]
    for content in [*(whole[:-cut] for cut in cuts), *short]:
        path.write_bytes(content)
        with pytest.raises(InputError, match="is truncated"):
            read_header(path)


def test_the_header_check_reads_no_data_of_a_whole_file(monkeypatch):
    monkeypatch.delattr("nipype_spn.readers.nifti.stored_volumes")
    assert read_header(save("bold.nii.gz", RUN)).volumes == 6


def test_a_file_packed_in_pieces_or_with_bytes_to_spare_is_not_truncated():
    plain = save("bold.nii", RUN).read_bytes()
    pieces = gzip.compress(plain[:1000]) + gzip.compress(plain[1000:])
    for content in (pieces, gzip.compress(plain + bytes(16)), gzip.compress(plain) + bytes(16)):
        Path("bold.nii.gz").write_bytes(content)
        assert read_header("bold.nii.gz").volumes == 6


def test_links_are_followed_and_unfetched_content_is_named():
    Path("bold.nii.gz").symlink_to("annex/MD5E-s1.nii.gz")
    write("pointer.nii.gz", "/annex/objects/MD5E-s1.nii.gz\n")
    for name in ("bold.nii.gz", "pointer.nii.gz"):
        with pytest.raises(InputError, match="content not fetched"):
            read_header(name)
    save("annex/MD5E-s1.nii.gz", RUN)
    assert len(list(iter_volumes("bold.nii.gz"))) == 6


@pytest.mark.parametrize(
    ("values", "cause"),
    [(RUN[..., 0], "3D image"), (RUN[..., :1], "single volume"), (RUN + 0j, "real numbers")],
)
def test_an_image_that_is_no_run_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        read_header(save("bold.nii", values))


@pytest.mark.parametrize(
    ("name", "shape", "cause"),
    [
        ("bold.nii.gz", (2, 2, 2, images.MAX_VOLUMES + 1), "100,001 volumes, over the limit"),
        ("bold.nii.gz", (2000, 2000, 2000, 9), "voxels a volume, over the limit"),
        ("bold.nii", (9, 9, 9, 9), "is truncated"),
    ],
)
def test_limits_are_checked_from_the_header_alone(name, shape, cause):
    header = nb.Nifti2Header()
    header.set_data_shape(shape)
    with nb.openers.Opener(name, "wb") as stream:
        header.write_to(stream)
        stream.write(bytes(1024))
    with pytest.raises(InputError, match=cause):
        read_header(name)

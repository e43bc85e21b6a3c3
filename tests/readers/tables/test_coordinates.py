from pathlib import Path

import nilearn
import pytest

from nipype_spn.errors import InputError, SpnWarning
from nipype_spn.readers.tables.coordinates import read_spheres
from tests.images import write


@pytest.mark.parametrize(
    "text",
    [
        "name\tx\ty\tz\tradius\na\t-1.5\t2\t3\t4\nb\t9\t8\t7\t6\n",
        "Z (mm);Y (mm);X (mm);Region;Diameter\n3;2;−1,5;a;8\n7;8;9;b;12\n",
        "index,label,MNI_x,MNI_y,MNI_z,radius(mm)\n2,b,9,8,7,6\n1,a,-1.5,2,3,4\n",
        "index,name,x.mni,y.mni,z.mni,radius_mm\n0,a,-1.5,2,3,4\n1,b,9,8,7,6\n",
    ],
)
def test_spellings_give_the_same_spheres(text):
    spheres = read_spheres(write("spheres.csv", text))
    assert spheres[["index", "name", *"xyz", "radius"]].to_numpy().tolist() == [
        [1, "a", -1.5, 2, 3, 4],
        [2, "b", 9, 8, 7, 6],
    ]


def test_bare_coordinates_take_names_from_a_list_and_the_default_radius():
    points = write("COG.txt", "-1 2 3\n4 5 6\n")
    with pytest.warns(SpnWarning, match="radius of 5 mm"):
        spheres = read_spheres(points, write("names.txt", "a\nb"))
    assert spheres.to_numpy().tolist() == [[1, "a", -1, 2, 3, 5], [2, "b", 4, 5, 6, 5]]


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("power_2011.csv", 264, [-25, -98, -12]),
        ("dosenbach_2010.csv", 160, [6, 64, 3]),
        ("seitzman_2018_ROIs_300inVol_MNI_allInfo.txt", 300, [-56.16, -44.76, -24.23]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*has no column named radius")
@pytest.mark.filterwarnings("ignore:.*gives several regions the name")
def test_published_tables_are_read_as_they_are(name, count, first):
    spheres = read_spheres(Path(nilearn.__file__).parent / "datasets/data" / name)
    assert (spheres["name"].nunique(), spheres.loc[0, list("xyz")].tolist()) == (count, first)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("index,name\n1,a\n", "without coordinates"),
        ("x,y,z,radius\n", "without coordinates"),
        ("x,y,z,radius\n1,2,3,4\n1,n/a,3,4\n", "line 3 has no y"),
        ("x,y,z,radius\n1,2,3000,4\n", "line 2 has no z from -300 to 300"),
        ("x,y,z,radius\n1,2,3,-4\n", "line 2 has no radius"),
        ("x,y,z,radius\n1,2,3,4\n1,2,3,4\n", "line 3 repeats a sphere"),
        ("x,y,z,mni_x\n1,2,3,4\n", "rival columns"),
        ("index,x,y,z\n5,1,2,3\n5,4,5,6\n", "line 3 has no index of its own"),
    ],
)
def test_bad_tables_name_the_file_and_the_cause(text, cause):
    with pytest.raises(InputError, match=f"spheres.csv: .*{cause}"):
        read_spheres(write("spheres.csv", text))

import numpy as np

from nipype_spn.presentation import wording as say
from nipype_spn.presentation.references import references


def test_rounding_never_carries_a_p_value_across_alpha():
    for p in 0.05 + np.random.default_rng(0).uniform(-1e-3, 1e-3, 500):
        assert (float(say.p_value(p, 0.05)) <= 0.05) == (p <= 0.05)


def test_references_are_listed_without_the_marks_of_bibtex():
    assert not [work for work in references().values() if set(work.listed) & set("\\{}")]

from parsimony.testing import check_family
from parsimony_example import CompoundSymmetry


def test_compound_symmetry_obeys_the_laws():
    check_family(CompoundSymmetry())

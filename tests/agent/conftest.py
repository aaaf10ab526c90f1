import pytest

STUMPS = """tree
version=v4
num_class=1
num_tree_per_iteration=1
max_feature_idx=0
objective=regression
feature_names={feature}

Tree=0
num_leaves=3
num_cat=0
split_feature=0 0
threshold=0.5 99.5
decision_type=2 2
left_child=-1 -2
right_child=1 -3
leaf_value=0.01 0.6 0.95
internal_value=0.02 0.7

end of trees
"""


@pytest.fixture
def bare_model(tmp_path):
    """A LightGBM file on one feature: risk 0.01 at 0, 0.6 from 1, and 0.95 from 100."""

    def write(feature="pending_sectors"):
        file = tmp_path / f"{feature}.txt"
        file.write_text(STUMPS.format(feature=feature))
        return str(file)

    return write

"""Many IMUs on one body: skeleton tracking and foot paths. Needs no ROS."""

from marg_fusion.body.foot.path import foot_path
from marg_fusion.body.skeleton_file import read_skeleton
from marg_fusion.body.tracking import track_body

__all__ = ["foot_path", "read_skeleton", "track_body"]

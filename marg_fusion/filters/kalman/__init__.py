"""The default filter. Imports point down this list, and never back:

`filter` orders the work; `heading` reads what `tilt` found; `readings` gathers the other sensors;
`attitude` turns with each sample; `common` has what they share.
"""

from marg_fusion.filters.kalman.spec import SPEC

__all__ = ["SPEC"]

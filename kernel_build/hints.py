"""Tells the C compiler where effort pays, for which Cython has no syntax.

Half of the C that Cython writes makes and frees objects. Optimising that only slows the build. The
rest must be inlined where the source says so: vectors passed by value go through memory otherwise.
"""

import re

_INLINE = re.compile(r"^static CYTHON_INLINE (?=[^(\n]*\b__pyx_f_)", re.MULTILINE)
_COLD = re.compile(
    r"^static (?=[^(\n]*\b__pyx_(?:tp_\w+|pymod_exec_\w+|p[fw]_\w+(?:__init__|configure))\()",
    re.MULTILINE,
)


def hinted(c_source: str) -> str:
    c_source = _INLINE.sub("static inline __attribute__((always_inline)) ", c_source)
    return _COLD.sub('static __attribute__((cold, optimize("O0"))) ', c_source)

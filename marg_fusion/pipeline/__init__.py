"""The per-sample path around any filter, and the library's entry points.

A sample goes through `stamps`, `screening`, `monitors`, `aids`, `running` and `output`, in that
order; `engine.py` leads it. A stage may import only those before it, and `findings`.
"""

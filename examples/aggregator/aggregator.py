"""A central controller for the cars behind one transformer."""

import numpy as np


def share_headroom(transformer_kw, cars_kw, soc, limit_kw, soc_target, charger_kw=1.92):
    """Share what the houses leave of the limit, in proportion to the charge that each car lacks."""
    headroom_kw = max(limit_kw - (transformer_kw - cars_kw.sum()), 0.0)
    lack = np.maximum(soc_target - soc, 0.0)
    if not lack.any():
        return {"p_kw": 0.0}
    return {"p_kw": np.minimum(headroom_kw * lack / lack.sum(), charger_kw)}

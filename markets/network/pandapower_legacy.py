"""The columns of pandapower 1, under the names and in the units that they have had since."""

from typing import Any

_RENAMED = {
    "imax_ka": "max_i_ka",
    "vsc_percent": "vk_percent",
    "vscr_percent": "vkr_percent",
    "tp_side": "tap_side",
    "tp_mid": "tap_neutral",
    "tp_pos": "tap_pos",
    "tp_st_percent": "tap_step_percent",
    "tp_st_degree": "tap_step_degree",
    "tp_phase_shifter": "tap_phase_shifter",
}
_IN_THOUSANDS = {"sn_kva": "sn_mva", "p_kw": "p_mw", "q_kvar": "q_mvar"}


def modernised(cells: dict[str, Any]) -> dict[str, Any]:
    """One element's filled cells. Generators keep their old sign, since their powers are unused."""
    modern = {_RENAMED.get(key, key): cell for key, cell in cells.items()}
    for old, new in _IN_THOUSANDS.items():
        if isinstance(cells.get(old), int | float):
            modern.setdefault(new, cells[old] / 1000)
    if "tp_side" in cells:  # Before there was a flag, every tap changer had an effect.
        only_shifts = bool(cells.get("tp_st_degree")) and not cells.get("tp_st_percent")
        modern.setdefault("tap_phase_shifter", only_shifts)
    return modern

"""A front end in sentences, alike for the log, `doctor` and the report."""

from streamstage.base.front_end import Basis, FrontEnd

_BASES: dict[Basis, str] = {
    "declared": "as declared",
    "stated": "as the device states",
    "known": "as is known of this device",
    "likely": "which is only supposed",
}


def described(front_end: FrontEnd) -> str:
    """Each fact with what it rests on. A low-pass is named only where there is one."""
    facts = ["high-pass not known"]
    if basis := _BASES.get(front_end.high_pass_basis):
        facts = [f"{_filter('high', front_end.high_pass, front_end.high_pass_order)}, {basis}"]
    if front_end.low_pass:
        basis = _BASES[front_end.low_pass_basis]
        facts.append(f"{_filter('low', front_end.low_pass, front_end.low_pass_order)}, {basis}")
    sign, basis = "inverted" if front_end.inverted else "upright", front_end.polarity_basis
    facts.append("polarity not known" if basis == "unknown" else f"{sign}, {_BASES[basis]}")
    return "; ".join(facts)


def doubts(front_end: FrontEnd) -> str:
    """What may keep a slow-wave cue from its phase on the scalp. Empty if nothing."""
    found = []
    if front_end.high_pass_basis in ("unknown", "likely"):
        found.append(
            "If the device has a high-pass that is not declared, cues come early, by about 50 "
            "degrees at 1 Hz. Set the bed's high_pass to its corner, or to 0 if it has none."
        )
    if front_end.polarity_basis in ("unknown", "likely"):
        found.append(
            'If the polarity is wrong, cues land on the trough. "streamstage doctor" finds the '
            "polarity from a few blinks. Then set the bed's inverted to true or false."
        )
    return " ".join(found)


def _filter(kind: str, corner: float, order: int) -> str:
    return f"{kind}-pass at {corner:g} Hz of order {order}" if corner else f"no {kind}-pass"

"""What a file's own names say: of its dimensions, its columns and its cell arrays."""

import re
from collections.abc import Sequence

_SPELLINGS = {
    "antenna": "antenna ant antenne antena element elem",
    "polarisation": "polarisation polarization pol",
    "port": "port",
    "rx": "rx nrx receive receiver",
    "tx": "tx ntx transmit transmitter",
    "base": "bs gnb enb base basestation cell ap trp",
    "user": "user usr ue ut rnti terminal client",
    "stream": "stream layer",
    "re": "re batch symbol sym time timestamp step slot subframe frame sfn snapshot sample "
    "packet drop run trial realisation realization",
    "subcarrier": "subcarrier carrier sc freq frequency tone prb rb prg subband",
    "delay": "delay tap path",
}
_KINDS = {word: kind for kind, spellings in _SPELLINGS.items() for word in spellings.split()}
_LETTERS = {"t": "time", "f": "frequency"}
_FILLER = re.compile(
    r"\d+|n|num|number|no|of|index|idx|id|name|h|ofdm|sub|station|[kmg]?hz|[mun]?s"
)
_ROLES = {
    "rx": "antenna, polarisation, rx, antenna rx, antenna base, port rx, base port",
    "stream": "tx, port, stream, antenna tx, antenna user, port tx, port user, stream user",
    "user": "user",
    "receiver": "base",
    "re": "re",
    "subcarrier": "subcarrier",
    "delay": "delay",
}
_ROLE_OF = {kinds: role for role, listed in _ROLES.items() for kinds in listed.split(", ")}
_IQ = ("iq", "ri", "reim", "realimag", "complex", "cplx")


def words(name: str) -> list[str]:
    """``rxAnt_2 (dB)`` gives rx, ant, 2 and db."""
    name = re.sub(r"°|[(\[]\ufffd[)\]]", " deg ", re.sub(r"dBm?|[ge]NB", r" \g<0> ", name[:200]))
    name = re.sub(r"(?<=[a-z])(?<!\b[dge])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    name = re.sub(r"\b(rx|tx|bs|ue)(?=ant|id)", r"\1 ", name.lower())
    return re.findall(r"[^\W\d_]+|\d+", name)


def axis_role(name: str) -> str | None:
    """The kind of axis that a name stands for, if all of its words are known."""
    return "iq" if "".join(words(name)) in _IQ else _ROLE_OF.get(_kinds(name))


def axis_roles(names: Sequence[str]) -> list[str | None]:
    """The same for the names of one array, which shed light on each other."""
    kinds, roles = [_kinds(name) for name in names], [axis_role(name) for name in names]
    for place, kind in enumerate(kinds):
        others = {role for other, role in zip(kinds, roles, strict=True) if other != kind}
        if kind == "rx" and "antenna rx" in kinds:
            roles[place] = "receiver"
        elif kind == "tx" and "stream" in others and "user" not in others:
            roles[place] = "user"
        elif kind in ("port", "base") and "rx" not in others:
            roles[place] = None
    arrays = {kind for kind, role in zip(kinds, roles, strict=True) if role == "rx"}
    if (
        len(arrays - {"polarisation"}) > 1
    ):  # As bs_antenna beside rx_antenna: one end is the user's.
        roles = [None if role == "rx" else role for role in roles]
    return roles


def _kinds(name: str) -> str:
    known = {
        _KINDS.get(word) or _KINDS.get(word.removesuffix("s"), "?")
        for word in words(_LETTERS.get(name.lower(), name))
        if not _FILLER.fullmatch(word)
    }
    return " ".join(sorted(known))

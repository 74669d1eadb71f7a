"""Which keywords are read, which say nothing of the mesh, and which cannot be heeded."""

from __future__ import annotations

import re
from collections.abc import Collection

PARAMETERS = {
    keyword: tuple(names.split())
    for keyword, names in {
        "assembly": "name",
        "elcopy": "elementshift oldset shiftnodes newset",
        "element": "type elset input",
        "elgen": "elset allnodes",
        "elset": "elset generate instance internal unsorted input",
        "endassembly": "",
        "endinstance": "",
        "endpart": "",
        "include": "input",
        "instance": "name part",
        "ncopy": "changenumber oldset newset shift multiple",
        "nfill": "nset bias",
        "ngen": "nset line",
        "node": "nset system input",
        "nset": "nset elset generate instance internal unsorted input",
        "part": "name",
        "surface": "name type internal property trim input",
        "system": "",
    }.items()
}
"""The keywords that are read, each with the parameters that are heeded or harmless."""

GENERATORS = ("elcopy", "elgen", "ncopy", "nfill", "ngen")
MAKE_GEOMETRY = ("import", "imperfection", "nmap", "symmetricmodelgeneration")
"""Without these the nodes would be in the wrong places, or missing."""
SECTIONS = re.compile(r"(membrane|solid|shell|beam)(general)?section")
TIES = re.compile(
    r"tie|equationf?|mpc|contact.*|.*coupling|kinematic|distributing|rigidbody|embeddedelement"
    r"|gap.*|clearance|fastener.*|cyclicsymmetrymodel|submodel|interface"
)
"""They join nodes or surfaces, or say what flows between them."""

_OUTPUT = re.compile(
    r"end|heading|preprint|restart|monitor|fileformat|parameter.*|timepoints|noanalysis"
    r"|.*(output|print|file)"
)
_ANALYSIS = re.compile(
    r"(end)?(step|loadcase)|static|visco|buckle|.*dynamics?|.*frequency|heattransfer|massdiffusion"
    r"|.*coupledt.*|geostatic|soils|cfd|electromagnetics|.*controls|solutiontechnique|.*damping"
    r"|bulkviscosity|.*massscaling|amplitude|physicalconstants|initialconditions|temperature|field"
    r"|boundaryf?|transformf?|[cd]s?(load|flux)|[cs]?(film|radiate)|filmproperty|massflow"
    r"|.*material|.*(elastic|plastic|plasticity|hardening|conductivity|permeability|heat)|density"
    r"|expansion|creep|hyperfoam|depvar|diffusivity|solubility|emissivity|heatgeneration|damage.*"
    r"|.*testdata|fluidconstants|specificgasconstant|orientation|distribution(table)?|normal"
    r"|.*sections?|hourglassstiffness|transverseshearstiffness|mass|rotaryinertia|spring|dashpot"
    r"|surface(interaction|behavior)|friction"
    r"|.*heatfraction|.*electric|[cd]s?ec(harge|urrent)|mohrcoulomb|druckerprager|concrete.*"
    r"|ratedependent|potential|mullinseffect|eos|viscosity|nonstructuralmass|nodalthickness|filter"
)


def is_output(keyword: str) -> bool:
    return bool(_OUTPUT.fullmatch(keyword))


def is_analysis(keyword: str) -> bool:
    """Materials, loads and steps: what the config states in its own way."""
    return bool(_ANALYSIS.fullmatch(keyword))


def keyword_of(title: str) -> str:
    word = "".join(title.lower().split())
    return word if is_output(word) or is_analysis(word) else completed(word, PARAMETERS)


def completed(written: str, known: Collection[str]) -> str:
    """Abaqus takes any beginning of a word that tells it from the others."""
    word = "".join(written.lower().split())
    matches = [full for full in known if full.startswith(word)]
    return matches[0] if word and word not in known and len(matches) == 1 else word

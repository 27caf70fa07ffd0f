"""Wire protocols of MARG boards: bytes to samples, with no port and no ROS."""

from marg_fusion.protocols import (
    bno08x,
    csv,
    hipnuc,
    motioncal,
    openlog_artemis,
    razor,
    vectornav,
    witmotion,
    ximu3,
    xsens,
)
from marg_fusion.protocols.spec import Protocol

PROTOCOLS: dict[str, Protocol] = {
    "witmotion": witmotion.PROTOCOL,
    "xsens": xsens.PROTOCOL,
    "razor": razor.PROTOCOL,
    "openlog_artemis": openlog_artemis.PROTOCOL,
    "ximu3": ximu3.PROTOCOL,
    "motioncal": motioncal.PROTOCOL,
    "hipnuc": hipnuc.PROTOCOL,
    "vectornav": vectornav.PROTOCOL,
    "bno08x": bno08x.PROTOCOL,
    "csv": csv.PROTOCOL,
}

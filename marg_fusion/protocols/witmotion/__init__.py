"""WitMotion WT901, JY901 and HWT905."""

from marg_fusion.protocols.spec import Protocol
from marg_fusion.protocols.witmotion.commands import configure, greet
from marg_fusion.protocols.witmotion.decoder import PARAMETERS, WitMotionDecoder
from marg_fusion.protocols.witmotion.firmware import WitMotionFirmware

PROTOCOL = Protocol(
    WitMotionDecoder,
    WitMotionFirmware,
    (115200, 9600),
    PARAMETERS,
    greet,
    configure,
    factory_rate_hz=10,
)

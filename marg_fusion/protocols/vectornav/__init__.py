"""VectorNav VN-100, VN-200 and VN-300, after manual UM001 and the vendor's SDK."""

from marg_fusion.protocols.spec import Protocol
from marg_fusion.protocols.vectornav.commands import configure, greet
from marg_fusion.protocols.vectornav.decoder import VectorNavDecoder
from marg_fusion.protocols.vectornav.firmware import VectorNavFirmware

PROTOCOL = Protocol(
    VectorNavDecoder, VectorNavFirmware, greet=greet, configure=configure, factory_rate_hz=40
)

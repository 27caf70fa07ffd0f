"""HiPNUC modules."""

from marg_fusion.protocols.hipnuc.commands import configure
from marg_fusion.protocols.hipnuc.decoder import PARAMETERS, HipnucDecoder
from marg_fusion.protocols.hipnuc.firmware import HipnucFirmware
from marg_fusion.protocols.spec import Protocol

PROTOCOL = Protocol(HipnucDecoder, HipnucFirmware, parameters=PARAMETERS, configure=configure)

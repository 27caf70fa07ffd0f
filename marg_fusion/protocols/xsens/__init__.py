"""Xsens MTi, after document MT0101P."""

from marg_fusion.protocols.spec import Protocol
from marg_fusion.protocols.xsens.commands import configure, greet
from marg_fusion.protocols.xsens.decoder import PARAMETERS, XsensDecoder, explain_nmea
from marg_fusion.protocols.xsens.firmware import XsensFirmware

PROTOCOL = Protocol(
    XsensDecoder,
    XsensFirmware,
    (115200,),
    PARAMETERS,
    greet,
    configure,
    explain_useless=explain_nmea,
)

"""Asks a time server once (RFC 4330)."""

import os
import socket
import struct
import time

from dcmconf.errors import UnreachableError
from dcmconf.store.tls import explain

_PACKET = struct.Struct("!BB22x8sQQ")  # flags, stratum, and the times of origin, reception and transmission
_FROM_1900, _ERA = 2_208_988_800, 1 << 32
_REQUEST, _SERVER, _UNSYNCHRONIZED = 0x23, 4, 3


def _since(stamp: int, moment: float) -> float:
    """NTP's seconds wrap around in 2036, so the nearest era is meant."""
    return (stamp / _ERA - _FROM_1900 - moment + _ERA / 2) % _ERA - _ERA / 2


def offset(address: str, port: int, timeout: float) -> float:
    """By how many seconds the server is ahead of this machine. Errors are phrases."""
    nonce = os.urandom(8)
    try:
        with socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM) as line:
            line.settimeout(timeout)
            line.connect((address, port))
            sent = time.time()
            line.send(bytes([_REQUEST]) + bytes(39) + nonce)
            answer, received = line.recv(1024), time.time()
    except OSError as error:
        raise UnreachableError(explain(error)) from None
    flags, stratum, origin, reception, transmission = _PACKET.unpack_from(answer.ljust(_PACKET.size, b"\0"))
    if flags & 7 != _SERVER or origin != nonce:
        raise UnreachableError("its answer is not NTP")
    if flags >> 6 == _UNSYNCHRONIZED or not 0 < stratum < 16:
        raise UnreachableError("it has no time to give")
    return (_since(reception, sent) + _since(transmission, received)) / 2

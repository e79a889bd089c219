"""Cipher suites and the TLS profiles of PS3.15 Annex B."""

import re

# RFC 9325 4.2 recommends these for TLS 1.2; with the TLS 1.3 suites they satisfy both current profiles.
DEFAULT_SUITES = [
    "TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384",
    "TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256",
    "TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384",
    "TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256",
]
_TLS13 = re.compile(r"TLS_(AES_(128|256)_GCM_SHA(256|384)|AES_128_CCM(_8)?_SHA256|CHACHA20_POLY1305_SHA256)")
_SUITE = re.compile(r"TLS_(\w+)_WITH_(\w+)")
_AEAD = re.compile(r"(AES|CAMELLIA)_(128|256)_(GCM_SHA(256|384)|CCM(_8)?)|CHACHA20_POLY1305_SHA256")
_RETIRED = {
    "TLS_RSA_WITH_3DES_EDE_CBC_SHA": "belongs to the retired Basic TLS profile (B.1)",
    "TLS_RSA_WITH_AES_128_CBC_SHA": "belongs to the retired AES TLS profile (B.3)",
}


def objection(suite: str) -> str | None:
    """Why a suite does not fit the profiles B.12 and B.13 (RFC 9325); None if it does."""
    name = re.sub(r"^SSL_", "TLS_", suite.upper())  # Java's spelling
    if name in _RETIRED:
        return _RETIRED[name]
    if _TLS13.fullmatch(name):
        return None
    parts = _SUITE.fullmatch(name)
    if not parts:
        return "is not the name of a TLS cipher suite"
    if re.search(r"NULL|ANON|EXPORT|RC4|RC2|DES|MD5", name):
        return "is unsafe, and ruled out by B.12 and B.13"
    if parts[1] not in ("ECDHE_RSA", "ECDHE_ECDSA", "DHE_RSA"):
        return "has no forward secrecy: B.12 advises against it and B.13 does not list it"
    if not _AEAD.fullmatch(parts[2]):
        return "is not among the authenticated ciphers that B.12 recommends and B.13 lists"
    return None

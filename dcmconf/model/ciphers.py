"""Cipher suites and the TLS profiles of PS3.15 Annex B."""

import re
from collections.abc import Iterable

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


# The key exchanges of IANA's registry, and what each is registered with.
_CBC = "3DES_EDE_CBC_SHA AES_128_CBC_SHA AES_256_CBC_SHA"
_SHA2 = "AES_128_CBC_SHA256 {0}_128_CBC_SHA256 {0}_256_CBC_SHA384".format
_GCM = " ".join(f"{name}_128_GCM_SHA256 {name}_256_GCM_SHA384" for name in ("AES", "ARIA", "CAMELLIA"))
_CLASSIC = f"""{_CBC} {_GCM} {_SHA2("ARIA")} DES_CBC_SHA AES_256_CBC_SHA256 SEED_CBC_SHA CAMELLIA_128_CBC_SHA
    CAMELLIA_256_CBC_SHA CAMELLIA_128_CBC_SHA256 CAMELLIA_256_CBC_SHA256"""
_WIDE = f"{_CBC} {_SHA2('ARIA')} {_SHA2('CAMELLIA')} AES_256_CBC_SHA384 NULL_SHA RC4_128_SHA"
_CCM = "AES_128_CCM AES_256_CCM AES_128_CCM_8 AES_256_CCM_8"
_REGISTRY = {
    "RSA DH_DSS DH_RSA DHE_DSS DHE_RSA DH_ANON": _CLASSIC,
    "ECDH_ECDSA ECDH_RSA ECDHE_ECDSA ECDHE_RSA PSK DHE_PSK RSA_PSK": f"{_WIDE} {_GCM}",
    "ECDHE_PSK": f"{_WIDE} AES_128_GCM_SHA256 AES_256_GCM_SHA384 AES_128_CCM_SHA256 AES_128_CCM_8_SHA256",
    "PSK DHE_PSK RSA_PSK ECDHE_PSK": "NULL_SHA256 NULL_SHA384",
    "RSA DHE_RSA ECDHE_ECDSA PSK": _CCM,
    "DHE_PSK": "AES_128_CCM AES_256_CCM",
    "PSK_DHE": "AES_128_CCM_8 AES_256_CCM_8",
    "DHE_RSA ECDHE_RSA ECDHE_ECDSA PSK DHE_PSK RSA_PSK ECDHE_PSK": "CHACHA20_POLY1305_SHA256",
    "RSA": "NULL_MD5 NULL_SHA NULL_SHA256 RC4_128_MD5 RC4_128_SHA IDEA_CBC_SHA",
    "DH_ANON": "RC4_128_MD5",
    "ECDH_ANON": f"{_CBC} NULL_SHA RC4_128_SHA",
    "SRP_SHA SRP_SHA_RSA SRP_SHA_DSS": _CBC,
}
_REGISTERED = {
    f"TLS_{exchange}_WITH_{cipher}"
    for exchanges, listed in _REGISTRY.items()
    for exchange in exchanges.split()
    for cipher in listed.split()
}
# Families that the table above leaves out, and that are therefore not judged.
_RARE = re.compile(r"TLS_(KRB5|ECCPWD|GOST|SM4|AEGIS|SHA\d|NULL_WITH|\w+_EXPORT_WITH|\w+_SCSV).*")


def standard_name(suite: str) -> str:
    return re.sub(r"^SSL_", "TLS_", suite.upper())  # Java's spelling


def exists(suite: str) -> bool:
    name = standard_name(suite)
    return name in _REGISTERED or is_tls13(name) or bool(_RARE.fullmatch(name))


def is_tls13(suite: str) -> bool:
    return bool(_TLS13.fullmatch(standard_name(suite)))


def openssl_names(suites: Iterable[str]) -> list[str]:
    """Of those suites of TLS 1.2 that both authenticate and encrypt; the sound ones first."""
    names = []
    for suite in sorted(suites, key=lambda each: objection(each) is not None):
        parts = _SUITE.fullmatch(standard_name(suite))
        if (
            not parts
            or parts[0] not in _REGISTERED
            or not re.fullmatch(r"((EC)?DHE_)?(RSA|ECDSA|DSS)", parts[1])
        ):
            continue
        cipher = re.sub(r"(AES|ARIA|CAMELLIA)_(\d+)(_CBC)?", r"\1\2", parts[2])
        for ours, theirs in (
            ("3DES_EDE_CBC", "DES_CBC3"),
            ("CCM_8", "CCM8"),
            ("POLY1305_SHA256", "POLY1305"),
        ):
            cipher = cipher.replace(ours, theirs)
        if not cipher.startswith("NULL"):
            names.append((cipher if parts[1] == "RSA" else f"{parts[1]}_{cipher}").replace("_", "-"))
    return [name.replace("ECDHE-RSA-ARIA", "ECDHE-ARIA") for name in names]


def objection(suite: str) -> str | None:
    """Why a suite does not fit the profiles B.12 and B.13 (RFC 9325); None if it does."""
    name = standard_name(suite)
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

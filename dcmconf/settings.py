"""Where the directory is and how to sign in: arguments, then the environment, then the settings file."""

import json
import os
import re
from collections.abc import Collection
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal, TypedDict

from dcmconf import files
from dcmconf.errors import InvalidInputError

FORMAT = 1
_SWITCH = {
    "1": True,
    "true": True,
    "yes": True,
    "on": True,
    "0": False,
    "false": False,
    "no": False,
    "off": False,
}
SECRETS = ("password", "identity_secret")
_CREDENTIALS = ("bind_dn", "password_file", "client_cert", "client_key")


class Options(TypedDict, total=False):
    """The keyword arguments that stand for settings; None leaves one to the environment or the file."""

    bind_dn: str | None
    password: str | None
    password_file: str | Path | None
    starttls: bool | None
    ca_cert: str | Path | None
    client_cert: str | Path | None
    client_key: str | Path | None
    allow_cleartext: bool | None
    trusted_hosts: list[str] | None
    domain: str | None
    nameserver: str | None
    require_dnssec: bool | None
    fallback_url: str | None
    timeout: float | None
    audit_url: str | None
    audit_ca_cert: str | Path | None
    audit_client_cert: str | Path | None
    audit_client_key: str | Path | None
    ignore_rules: list[str] | None
    title_pattern: str | None
    history: str | Path | None
    status_file: str | Path | None
    status_retention: str | None
    lease_file: str | Path | None
    identity_user: str | None
    identity_type: str | None
    identity_secret: str | None
    identity_file: str | Path | None
    home: str | Path | None


@dataclass(frozen=True)
class Settings:
    url: str | None = None
    bind_dn: str | None = None
    password: str | None = field(default=None, repr=False)
    password_file: Path | None = None
    starttls: bool = False
    ca_cert: Path | None = None
    client_cert: Path | None = None
    client_key: Path | None = None
    allow_cleartext: bool = False
    trusted_hosts: tuple[str, ...] = ()
    domain: str | None = None
    nameserver: str | None = None
    require_dnssec: bool = False
    fallback_url: str | None = None
    timeout: float = 5.0
    audit_url: str | None = None
    audit_ca_cert: Path | None = None
    audit_client_cert: Path | None = None
    audit_client_key: Path | None = None
    title_pattern: str | None = None
    ignore_rules: tuple[str, ...] = ()
    home: Path | None = None
    history: Path | None = None
    status_file: Path | None = None
    status_retention: str = "30d"
    lease_file: Path | None = None
    identity_user: str | None = None
    identity_type: str | None = None
    identity_secret: str | None = field(default=None, repr=False)
    identity_file: Path | None = None

    def folder(self, kind: Literal["config", "cache", "data"]) -> Path:
        if self.home:
            return self.home / "cache" if kind == "cache" else self.home
        import platformdirs

        folders = platformdirs.PlatformDirs("dcmconf", appauthor=False)
        # The cache has to outlive cache cleaners: a modality needs it when nothing else answers.
        return {
            "config": folders.user_config_path,
            "cache": folders.user_state_path / "cache",
            "data": folders.user_data_path,
        }[kind]

    @property
    def path(self) -> Path:
        return self.folder("config") / "settings.toml"

    @property
    def user(self) -> str:
        """Who is acting, for the history and the audit trail."""
        import getpass

        try:
            return self.bind_dn or os.environ.get("SUDO_USER") or getpass.getuser()
        except (OSError, KeyError, ImportError):
            return "local user"

    @property
    def history_folder(self) -> Path:
        return self.history or self.folder("data") / "history"

    def secret(self) -> str | None:
        if self.password is None and self.password_file:
            return files.read_secret(self.password_file)
        return self.password


_TYPES = {each.name: each.type for each in fields(Settings)}


def _convert(name: str, value: Any, origin: str) -> Any:
    kind = _TYPES.get(name)
    if kind is None:
        raise InvalidInputError(f"{origin}: there is no setting {name!r}.")
    try:
        if kind is bool:
            return _SWITCH[str(value).lower()]
        if kind is float:
            if not 0 < float(value) <= 3600:
                raise ValueError
            return float(value)
        if kind == tuple[str, ...]:
            return tuple(value.replace(",", " ").split() if isinstance(value, str) else map(str, value))
        return Path(value).expanduser() if kind == Path | None else os.fspath(value)
    except (KeyError, TypeError, ValueError):
        wanted = {bool: "true or false", float: "seconds, above 0 and up to 3600"}.get(kind, "text")  # type: ignore[arg-type]
        raise InvalidInputError(f"{origin}: {name} takes {wanted}, not {value!r}.") from None


def _stored(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    import tomllib

    try:
        values = tomllib.loads(files.read_bytes(path).decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InvalidInputError(f"{path}: {error}.") from None
    if values.pop("version", FORMAT) != FORMAT:
        raise InvalidInputError(f"{path} was written by a newer dcmconf; upgrade to read it.")
    if "password" in values:
        raise InvalidInputError(f"{path}: keep the password in a file of its own, named by password_file.")
    if "identity_secret" in values:
        raise InvalidInputError(f"{path}: keep the secret in a file of its own, named by identity_file.")
    converted = {name: _convert(name, value, str(path)) for name, value in values.items()}
    return {
        name: path.parent / value if isinstance(value, Path) else value for name, value in converted.items()
    }


def load(url: str | Path | None = None, **given: Any) -> Settings:
    chosen = {
        name: _convert(name, value, f"DCMCONF_{name.upper()}")
        for name in _TYPES
        if (value := os.environ.get(f"DCMCONF_{name.upper()}")) or (name == "password" and value == "")
    }
    if given.get("password_file") is not None:
        chosen.pop("password", None)
    if given.get("identity_file") is not None:
        chosen.pop("identity_secret", None)
    for name, value in {"url": url, **given}.items():
        if value is not None:
            chosen[name] = _convert(name, value, "Options")
    stored = _stored(Settings(home=chosen.get("home")).path)
    if "url" in chosen and chosen["url"] != stored.get("url") and "url" in stored:
        # What was stored for one directory is not offered to another.
        for name in (*_CREDENTIALS, "starttls", "allow_cleartext"):
            stored.pop(name, None)
    if chosen.get("bind_dn", stored.get("bind_dn")) != stored.get("bind_dn"):
        stored.pop("password_file", None)
    if "client_cert" in chosen and "bind_dn" not in chosen:
        stored.pop("bind_dn", None)
    return Settings(**{**stored, **chosen})


def origins(settings: Settings, given: Collection[str]) -> dict[str, str]:
    """Where each setting that is not at its default came from. `given` names those that were arguments."""
    found = {}
    for name in _TYPES:
        variable = f"DCMCONF_{name.upper()}"
        if name in given:
            found[name] = "an argument"
        elif getattr(settings, name) != getattr(Settings(), name):
            found[name] = (
                variable if variable in os.environ else "a prompt" if name in SECRETS else str(settings.path)
            )
    return found


def remember(settings: Settings, *, replace: bool = False, **values: str | Path | bool | None) -> bool:
    """Record a directory in the settings file. One that the file names already stays, unless `replace`."""
    if not replace and _stored(settings.path).keys() & {"url", "domain", "fallback_url"}:
        return False
    text = settings.path.read_text("utf-8-sig") if settings.path.exists() else f"version = {FORMAT}\n"
    # What belonged to the earlier directory stays in the file, as comments.
    earlier = "|".join(
        ["url", "starttls", "ca_cert", *_CREDENTIALS]
        if replace
        else [name for name, value in values.items() if value]
    )
    text = re.sub(rf"(?m)^(?=[ \t]*({earlier})\s*=)", "# ", text)
    lines = [
        f"{name} = {json.dumps(value if isinstance(value, bool) else str(value), ensure_ascii=False)}\n"
        for name, value in values.items()
        if value
    ]
    files.private_folder(settings.path.parent)
    files.write_bytes(settings.path, (text.rstrip("\n") + "\n" + "".join(lines)).encode())
    return True

"""dcmconf server ...: accounts, certificates, replicas and backups."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dcmconf import files
from dcmconf.cli import output
from dcmconf.cli.framework import Run, application, command, group
from dcmconf.cli.options import argument, option
from dcmconf.errors import ConflictError, InvalidInputError

if TYPE_CHECKING:
    from dcmconf.server.process import Slapd
    from dcmconf.server.remote import SiteDirectory

_care = application()
account = group(_care, "account", "Add, list and remove accounts, and set their passwords.")

Dir = Annotated[Path, argument("DIR", "The server's folder.")]
Name = Annotated[str, argument("NAME", "The account's name.")]
NewPassword = Annotated[
    Path | None,
    option("--new-password-file", "FILE", "Take the password from this file. [default: generate one]"),
]
Prompt = Annotated[bool, option("--prompt", None, "Ask for the password.")]
RemoteUrls = Annotated[
    list[str] | None,
    option("--remote-url", "URL", "A server of the site's directory, for all remote accounts. Repeatable."),
]
RemoteCa = Annotated[
    Path | None, option("--remote-ca-cert", "FILE", "The CA of those servers. [default: the system's]")
]


def site_directory(urls: list[str] | None, ca_cert: Path | None) -> "SiteDirectory | None":
    from dcmconf.server import remote
    from dcmconf.store.url import parse_list

    if ca_cert and not urls:
        raise InvalidInputError("--remote-ca-cert goes with --remote-url.")
    return remote.reached([url for text in urls for url in parse_list(text)], ca_cert) if urls else None


def add_commands(server: typer.Typer) -> None:
    server.add_typer(_care)


def slapd_in(run: Run, folder: Path) -> "Slapd":
    from dcmconf.server import binaries
    from dcmconf.server.folder import Folder
    from dcmconf.server.process import Slapd

    return Slapd(Folder(folder), binaries.find(run.settings))


def _chosen_password(file: Path | None, prompt: bool) -> str | None:
    if prompt:
        return str(typer.prompt("New password", hide_input=True, confirmation_prompt=True, err=True))
    return files.read_secret(file) if file else None


def report(run: Run, slapd: "Slapd", description: str) -> None:
    """At the server, whoever owns the folder acts, and no account of the directory."""
    from dcmconf.directory.logs import syslog

    actor = syslog.Actor.of(replace(run.settings, bind_dn=None))
    syslog.report(run.settings, actor, slapd.folder.ldapi.server, [description], security=True)


def changed(run: Run, slapd: "Slapd", description: str, advice: str = "") -> None:
    output.say(f"{description}. {advice}".strip())
    report(run, slapd, description)


def _hand_over(slapd: "Slapd", name: str, password: str, generated: bool) -> None:
    path = slapd.folder.path / f"{name.lower()}.password"
    if generated or path == slapd.folder.admin_password:  # This machine's settings may name the admin's file.
        files.write_bytes(path, f"{password}\n".encode())
        output.say(
            f"Its password is in {path}."
            + " Move that file to whoever needs it." * (path != slapd.folder.admin_password)
        )
    else:
        path.unlink(missing_ok=True)


@command(
    account,
    "plain",
    "server account add ./ldap viewer --role reader",
    "server account add ./ldap ct2 --role device --device 'CT Room 2'",
    "server account add ./ldap pat --role admin --remote pat@example.org --remote-url ldap://dc.example.org",
)
def add(
    run: Run,
    folder: Dir,
    name: Name,
    role: Annotated[str, option("--role", "ROLE", "admin, reader, device, or replica (for another server).")],
    device: Annotated[
        str | None, option("--device", "DEVICE", "The device that it may change; it need not exist yet.")
    ] = None,
    file: NewPassword = None,
    prompt: Prompt = False,
    user: Annotated[
        str | None,
        option("--remote", "USER", "Have the site's directory check the password of this user@domain or DN."),
    ] = None,
    urls: RemoteUrls = None,
    remote_ca: RemoteCa = None,
) -> None:
    """Add an account."""
    from dcmconf.server import accounts, roster

    slapd = slapd_in(run, folder)
    if user is not None:
        if file or prompt:
            raise InvalidInputError("An account with --remote has no password here.")
        made = accounts.add_remote(slapd, name, role.lower(), user, device, site_directory(urls, remote_ca))
        advice = "A replica that is running takes up --remote-url at 'dcmconf server start'." if urls else ""
        changed(run, slapd, f"Added the {made.role} account {made.dn}, with the password of {user}", advice)
        return
    if urls or remote_ca:
        raise InvalidInputError("--remote-url and --remote-ca-cert go with --remote.")
    chosen = _chosen_password(file, prompt)
    password = roster.new_password() if chosen is None else chosen
    made = accounts.add(slapd, name, role.lower(), password, device)
    changed(run, slapd, f"Added the {made.role} account {made.dn}")
    _hand_over(slapd, name, password, chosen is None)


@command(account, "report", "server account list ./ldap", name="list")
def list_(run: Run, folder: Dir) -> None:
    """List the accounts."""
    from dcmconf.server import accounts

    found = accounts.listing(slapd_in(run, folder))
    run.report(
        found,
        lambda: output.table(
            "name,role,device,DN,remote user",
            ((each.name, each.role, each.device, each.dn, each.remote) for each in found),
            "No accounts.",
        ),
    )


@command(account, "plain", "server account remove ./ldap viewer")
def remove(run: Run, folder: Dir, name: Name) -> None:
    """Remove an account. Its certificates stop working with it."""
    from dcmconf.server import accounts

    accounts.remove(slapd := slapd_in(run, folder), name)
    (slapd.folder.path / f"{name.lower()}.password").unlink(missing_ok=True)
    changed(run, slapd, f"Removed the account {name}")


@command(account, "plain", "server account passwd ./ldap viewer --prompt")
def passwd(run: Run, folder: Dir, name: Name, file: NewPassword = None, prompt: Prompt = False) -> None:
    """Set a new password."""
    from dcmconf.server import accounts, roster

    slapd, chosen = slapd_in(run, folder), _chosen_password(file, prompt)
    password = roster.new_password() if chosen is None else chosen
    accounts.set_password(slapd, name, password)
    changed(run, slapd, f"Set a new password for {name}")
    _hand_over(slapd, name, password, chosen is None)


@command(
    _care,
    "plain",
    "server issue-cert ./ldap ct2",
    "server issue-cert ./ldap ldap2 --hostname ldap2.example.org",
    name="issue-cert",
)
def issue_cert(
    run: Run,
    folder: Dir,
    name: Annotated[str, argument("NAME", "The account that it signs in as, or a name for a replica.")],
    hostnames: Annotated[
        list[str] | None,
        option("--hostname", "NAME", "Make it a server's, for this name or address. Repeatable."),
    ] = None,
    target: Annotated[
        Path, option("--output -o", "DIR", "Where to put NAME.pem and NAME.key. [default: here]")
    ] = Path(),
) -> None:
    """Issue a certificate and key from the server's private CA."""
    from dcmconf.server import pki, roster

    slapd = slapd_in(run, folder)
    slapd.folder.load()
    paths = [target / f"{roster.parse_account_name(name)}.{suffix}" for suffix in ("pem", "key")]
    if existing := [path for path in paths if path.exists()]:
        raise ConflictError(f"{existing[0]} exists already.")
    # The space keeps a server's certificate from standing for an account.
    for path, data, mode in zip(
        paths,
        pki.issue(slapd.folder, f"server {name}"[:64] if hostnames else name, hostnames or ()),
        (0o644, 0o600),
        strict=True,
    ):
        files.write_bytes(path, data, mode)
    changed(run, slapd, f"Issued {paths[0]} and {paths[1]}, valid for {pki.DAYS} days")


@command(_care, "plain", "server renew-cert ./ldap", name="renew-cert")
def renew_cert(run: Run, folder: Dir) -> None:
    """Renew the server's own certificate from its private CA, for the host names in server.json."""
    from dcmconf.server import pki

    slapd = slapd_in(run, folder)
    pki.issue_own(slapd.folder, slapd.folder.load().hostnames)
    changed(
        run, slapd, f"Renewed the server's certificate for {pki.DAYS} days", "Restart the server to use it."
    )


@command(_care, "plain", "server promote ./ldap")
def promote(
    run: Run,
    folder: Dir,
    force: Annotated[bool, option("--force", None, "Although the old writer still answers.")] = False,
) -> None:
    """Make a replica the writer."""
    from dcmconf.server import replication

    replication.promote(slapd := slapd_in(run, folder), force=force)
    advice = (
        "Point the other replicas at it with 'dcmconf server follow', and never start the old writer again."
    )
    changed(run, slapd, "This server now takes writes", advice)


@command(_care, "plain", "server follow ./ldap ldaps://ldap2.example.org:1636")
def follow(
    run: Run,
    folder: Dir,
    writer: Annotated[str, argument("URL", "The new writer. Give --ca-cert if it has another CA.")],
    anew: Annotated[bool, option("--anew", None, "Drop this replica's copy, and take a new one.")] = False,
) -> None:
    """Point a replica at another writer, or copy it anew."""
    from dcmconf.server import replication

    authority = run.options.get("ca_cert")
    replication.follow(
        slapd := slapd_in(run, folder), writer, Path(authority) if authority else None, anew=anew
    )
    changed(run, slapd, f"This replica now follows {writer}")


@command(_care, "plain", "server backup ./ldap backup.tar.gz")
def backup(
    run: Run,
    folder: Dir,
    target: Annotated[Path, argument("FILE", "The archive to write. It holds keys and passwords.")],
) -> None:
    """Save entries, accounts, audit log, schemas, keys and settings. The server may be running."""
    from dcmconf.server import backup as archiving

    archiving.backup(slapd := slapd_in(run, folder), target)
    output.say(f"Saved {target}.")
    report(run, slapd, f"Saved a backup, with keys and accounts, as {target}")


@command(_care, "plain", "server restore ./ldap backup.tar.gz")
def restore(
    run: Run,
    folder: Dir,
    source: Annotated[Path, argument("FILE", "An archive from 'server backup'.")],
    dry_run: Annotated[bool, option("--dry-run", None, "Only verify the backup.")] = False,
) -> None:
    """Verify a backup, then put it in place. What the folder held is kept beside it."""
    from dcmconf.server import backup as archiving

    previous = archiving.restore(slapd := slapd_in(run, folder), source, verify_only=dry_run)
    output.say(
        f"{source} is whole, and loads."
        if dry_run
        else f"Restored {folder}. Start it with 'dcmconf server start'. If it has replicas, copy them anew."
    )
    if not dry_run:
        report(run, slapd, f"Restored the server from {source}")
    if previous:
        output.say(f"What it held before is in {previous}.")

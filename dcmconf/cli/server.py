"""dcmconf server ...: making and running a server."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from dcmconf import settings
from dcmconf.cli import output, server_care
from dcmconf.cli.framework import Run, application, command, group
from dcmconf.cli.options import Use, option
from dcmconf.cli.server_care import Dir, slapd_in

app = application()
server = group(app, "server", "Run OpenLDAP from one folder, without root.")


@command(server, "plain", "server install")
def install(
    run: Run,
    private: Annotated[
        bool, option("--private", None, "Unpack a private copy even if there is a slapd, or refresh it.")
    ] = False,
) -> None:
    """Make sure that there is an OpenLDAP to run. Starts no system service."""
    from dcmconf.server import binaries

    openldap = binaries.install(run.settings, private=private)
    output.say(f"OpenLDAP {openldap.version()} is at {openldap.slapd}.")


@command(
    server,
    "plain",
    "server init ./ldap",
    "server init ./ldap --listen 0.0.0.0 --hostname ldap.example.org --base-dn dc=example,dc=org",
)
def init(
    run: Run,
    folder: Dir,
    port: Annotated[
        str | None, option("--port", "PORT", "For ldap://, with StartTLS. [default: 1389]")
    ] = None,
    ldaps_port: Annotated[
        str | None,
        option(
            "--ldaps-port",
            "PORT",
            "For ldaps://. [default: 1636 under a TLS pattern, if --port is not given]",
        ),
    ] = None,
    base_dn: Annotated[
        str | None,
        option("--base-dn", "DN", "The top entry. [default: that of the --load file, else dc=dcmconf]"),
    ] = None,
    pattern: Annotated[
        str | None,
        option(
            "--pattern",
            "NAME",
            "tls, tls-manual, basic, basic-manual, anonymous or anonymous-manual. [default: "
            "basic on loopback, else tls]",
        ),
    ] = None,
    listen: Annotated[
        list[str] | None, option("--listen", "ADDRESS", "0.0.0.0 for all. Repeatable. [default: 127.0.0.1]")
    ] = None,
    hostnames: Annotated[
        list[str] | None,
        option("--hostname", "NAME", "A name that clients use, for the certificate. Repeatable."),
    ] = None,
    certificate: Annotated[
        Path | None,
        option("--tls-cert", "FILE", "The server's certificate. [default: one from a new private CA]"),
    ] = None,
    key: Annotated[Path | None, option("--tls-key", "FILE", "Its key.")] = None,
    authority: Annotated[
        Path | None, option("--tls-ca", "FILE", "The CA that issued it, for this machine's clients.")
    ] = None,
    client_authority: Annotated[
        Path | None, option("--client-ca", "FILE", "The CA whose certificates may stand for accounts.")
    ] = None,
    no_tls: Annotated[bool, option("--no-tls", None, "Offer no TLS at all.")] = False,
    schemas: Annotated[
        list[Path] | None, option("--schema", "FILE", "A schema of the site's. Repeatable, in load order.")
    ] = None,
    load: Annotated[
        Path | None, option("--load", "FILE", "Fill it from any file that 'import' reads.")
    ] = None,
    standard_only: Annotated[
        bool, option("--standard-only", None, "With --load, drop what the schemas cannot hold.")
    ] = False,
    use: Use = False,
    writer: Annotated[
        str | None,
        option(
            "--replica-of",
            "URL",
            "Copy this writer, signing in with --bind-dn, --password-file and --ca-cert.",
        ),
    ] = None,
) -> None:
    """Make a server folder, with its certificates and an admin account."""
    from dcmconf.formats.source import Source
    from dcmconf.server import creation, replication

    slapd = slapd_in(run, folder)
    certificates = creation.Certificates(certificate, key, authority, client_authority, no_tls)
    given = {
        "port": port,
        "ldaps_port": ldaps_port,
        "pattern": pattern,
        "listen": listen,
        "hostnames": hostnames,
    }
    if writer:
        if load or base_dn:
            raise typer.BadParameter("a replica takes its entries and its base DN from the writer.")
        run.options["url"] = writer
        replication.create(slapd, writer, run.signed_in, certificates, schemas or (), **given)
    else:
        content = Source.open(load) if load else None
        chosen = creation.choose_settings(base_dn=base_dn or (content and creation.base_of(content)), **given)
        plan = creation.create(slapd, chosen, certificates, schemas or (), content, standard_only)
        if plan is not None:
            output.warn(*(f"Note: {note}" for note in plan.notes))
            output.say(f"Loaded {len(plan):,} entries from {load}.")
    made = slapd.folder.load()
    client = creation.client_settings(slapd.folder)
    rows = [
        ("base DN:", made.base_dn),
        ("pattern:", made.pattern),
        *((f"{name}:", value) for name, value in client.items() if value),
    ]
    output.say(
        f"Made a {'replica' if writer else 'server'} in {slapd.folder.path}.", *output.aligned(rows, "  ")
    )
    if not writer:
        recorded = settings.remember(run.settings, replace=use, **client)
        output.say(
            f"Recorded it in {run.settings.path}."
            if recorded
            else f"{run.settings.path} names another directory. To switch, put these settings there."
        )
    output.say(f"Start it with: dcmconf server start {shlex.quote(str(folder))}")


@command(server, "plain", "server start ./ldap")
def start(
    run: Run,
    folder: Dir,
    reset_clock: Annotated[
        bool,
        option("--reset-clock", None, "The clock was ahead before: date changes from the future as now."),
    ] = False,
    remote_urls: server_care.RemoteUrls = None,
    remote_ca_cert: server_care.RemoteCa = None,
) -> None:
    """Start the server in the background."""
    from dcmconf.server import accounts, clock_guard, first_copy

    slapd = slapd_in(run, folder)
    if site := server_care.site_directory(remote_urls, remote_ca_cert):
        accounts.set_site_directory(slapd, site)
        server_care.changed(
            run, slapd, f"Remote accounts' passwords are now checked by {' '.join(site.urls)}"
        )
    if slapd.folder.load().replica_of and slapd.pid() and slapd.take_up_site_directory():
        slapd.restart()
    if reset_clock and clock_guard.reset(slapd):
        server_care.changed(run, slapd, "Dated the changes from the future as now")
        output.say("Copy each replica anew, with 'dcmconf server follow DIR URL --anew'.")
    started, made = first_copy.start(slapd), slapd.folder.load()
    urls = " ".join(url.server for host in made.listen for url in made.urls(host))
    output.say(f"{'Started' if started else 'Already running'}: {urls} (process {slapd.pid()})")
    if started and first_copy.is_due(slapd):
        output.warn(
            f"It answers there once it has a whole copy of {made.replica_of}. See 'dcmconf server status'."
        )


@command(server, "plain", "server run ./ldap", name="run")
def run_(run: Run, folder: Dir) -> None:
    """Run the server in the foreground, as under systemd."""
    from dcmconf.server import first_copy

    first_copy.run(slapd_in(run, folder))


@command(server, "plain", "server stop ./ldap")
def stop(run: Run, folder: Dir) -> None:
    """Stop the server."""
    output.say("Stopped." if slapd_in(run, folder).stop() else "It was not running.")


@command(server, "report", "server status ./ldap")
def status(
    run: Run,
    folder: Dir,
    accept_gap: Annotated[
        bool, option("--accept-gap", None, "Stop reporting the changes that are missing from the log so far.")
    ] = False,
) -> None:
    """Check the server's health. Exits 5 if it is stopped or needs a person."""
    from dcmconf.server import status as reporting

    slapd = slapd_in(run, folder)
    if accept_gap and not slapd.folder.load().replica_of:
        slapd.folder.logged_since.touch(0o600)
        server_care.report(run, slapd, "Accepted the gaps in the log of changes")
    found = reporting.status(slapd)
    shown = {
        **vars(found),
        "lag": found.lag if found.lag is None else f"{found.lag:.1f} s" if found.lag else "none, in step",
        "pending": "; ".join(map(str, found.pending)) or None,
        "problem": None,
        "problems": None,
    }
    rows = [(f"{name.replace('_', ' ')}:", value) for name, value in shown.items() if value is not None]
    run.report(found, lambda: output.aligned([*rows, *(("problem:", each) for each in found.problems)]))
    raise typer.Exit(0 if found.running and not found.problem else 5)


@command(server, "plain", "server systemd-unit ./ldap > dcmconf.service", name="systemd-unit")
def systemd_unit(run: Run, folder: Dir) -> None:
    """Print a systemd unit that runs the server as this user."""
    from dcmconf.server import status as reporting

    output.raw(reporting.systemd_unit(slapd_in(run, folder)).encode())


server_care.add_commands(server)

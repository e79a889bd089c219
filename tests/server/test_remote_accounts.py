"""Accounts on a dcmconf server whose passwords a Samba domain checks."""

import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

import dcmconf
from tests.support import programs
from tests.support.console import console
from tests.support.foreign.base import PASSWORD
from tests.support.servers import Authority, Server, add_account
from tests.support.sites import DEVICES, Site, cli, ldap_tool

pytestmark = pytest.mark.slow


def add_remote(server, domain, name, url=None, **options):
    user = domain.add_user(name)["bind_dn"]
    where = ["--remote-url", url or domain.ldaps_url, "--remote-ca-cert", options.pop("ca", domain.ca)]
    return server.do("account add", name, "--role", "admin", "--remote", user, *where, **options)


def sign_in(server, name, password=PASSWORD, **options):
    return dcmconf.connect(server.url, bind_dn=name, password=password, **options)


def replica_of(writer, stack, name):
    dn, _ = add_account(writer.folder, name, "replica")
    login = ["--bind-dn", dn, "--password-file", writer.folder / f"{name}.password", "--ca-cert", writer.ca]
    return Server.make(stack, "--replica-of", writer.url, *login)


@pytest.mark.parametrize("scheme", ["ldaps", "plain"])
def test_a_domain_user_signs_in_with_the_domains_password(stack, samba_server, scheme):
    server, name = Server.make(stack), f"pat-{scheme}"
    add_remote(server, samba_server, name, getattr(samba_server, f"{scheme}_url"))
    sign_in(server, name).reserve_title("MINE")
    assert name in sign_in(server, name).server_history()[0].user
    assert server.do("account list", "--json").json[1]["remote"] == f"{name}@dcmconf"
    assert "site's directory" in server.do("account passwd", name, code=4).err
    with pytest.raises(dcmconf.DeniedError, match="wrong password"):
        sign_in(server, name, "another")
    samba_server.samba_tool("user", "disable", name)
    with pytest.raises(dcmconf.DeniedError, match="locked or disabled"):
        sign_in(server, name)


def test_it_works_in_the_console_on_replicas_and_after_a_restore(stack, samba_server):
    writer = Server.make(stack)
    older = replica_of(writer, stack, "older")
    add_remote(writer, samba_server, "sam")
    assert sign_in(replica_of(writer, stack, "newer"), "sam").devices() == []
    programs.wait_for(lambda: "sam" in older.do("account list").out, "the account to be copied")
    older.do("start")
    assert sign_in(older, "sam").devices() == []
    with console(Site(writer.url)) as web:
        assert httpx.get(f"{web.url}/api/v1/devices", auth=("sam", PASSWORD)).json() == []
        assert httpx.get(f"{web.url}/api/v1/devices", auth=("sam", "another")).status_code == 401
    writer.do("backup", "backup.tar.gz")
    writer.do("stop")
    writer.do("restore", "backup.tar.gz")
    writer.do("start")
    assert sign_in(writer, "sam").devices() == []


def test_the_password_goes_only_to_a_server_whose_certificate_holds(stack, samba_server):
    server, stranger = Server.make(stack), Authority()
    assert "certificate" in add_remote(server, samba_server, "kim", ca=stranger.certificate, code=5).err
    add_remote(server, samba_server, "lee")
    (server.folder / "tls/remote-ca.pem").write_bytes(stranger.certificate.read_bytes())
    with pytest.raises(dcmconf.UnreachableError, match="site's directory"):
        sign_in(server, "lee")


def test_local_accounts_work_while_the_sites_directory_hangs(stack, samba_server):
    server, name = Server.make(stack), "max"
    add_remote(server, samba_server, name)
    (server.folder / "tls/remote-urls").write_text(
        f"ldap://127.0.0.1:{stack.enter_context(programs.silent_port())}\n"
    )
    begun = threading.Barrier(21)

    def refusal(_):
        begun.wait()
        with pytest.raises(dcmconf.UnreachableError) as caught:
            sign_in(server, name, timeout=20)
        return str(caught.value)

    with ThreadPoolExecutor(20) as pool:  # More than slapd has threads by default.
        refusals = pool.map(refusal, range(20))
        begun.wait()
        assert dcmconf.connect(server.url, **server.admin, timeout=20).devices() == []
        assert all("site's directory" in each for each in refusals)


def test_no_other_entry_can_be_made_to_try_domain_passwords(stack, samba_server):
    server = Server.make(stack)
    add_remote(server, samba_server, "ida")
    admin, dn = (
        (server.admin["bind_dn"], server.admin["password_file"].read_text().strip()),
        f"cn=x,{DEVICES}",
    )
    entry = f"dn: {dn}\nobjectClass: applicationProcess\nobjectClass: uidObject\nuid: ida@dcmconf\n"
    marked = f"{entry}objectClass: domainRelatedObject\nassociatedDomain: site\n"
    assert ldap_tool("ldapadd", server.url, admin, input=marked, check=False).returncode == 50
    ldap_tool("ldapadd", server.url, admin, input=entry)
    assert ldap_tool("ldapwhoami", server.url, (dn, PASSWORD), check=False).returncode == 49


def test_the_first_one_has_to_name_the_sites_directory(stack):
    server = Server.make(stack)
    adding = [
        "server",
        "account",
        "add",
        server.folder,
        "pat",
        "--role",
        "admin",
        "--remote",
        "pat@example.org",
    ]
    assert "--remote-url" in cli(*adding, code=1).err
    assert "pat" not in server.do("account list").out

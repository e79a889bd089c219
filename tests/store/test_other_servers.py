"""What is peculiar to 389, ApacheDS and Active Directory. The tests of behaviour run on them as well."""

import itertools
import random
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

import dcmconf
from tests.support import writes
from tests.support.console import console
from tests.support.foreign.base import PASSWORD
from tests.support.proxy import Proxy
from tests.support.servers import Authority
from tests.support.sites import DEVICES, REGISTRY, ROOT, Site, cli, content, device_ldif, write

pytestmark = pytest.mark.slow
VARIED = f"""devices:
- name: 'CT #1, west'
  department_types: ['309964003']
  connections: [{{host: ct, port: 104}}, {{name: '@SCU 1', host: ct}}, {{host: other}}]
  aes:
  - title: A+B
    capabilities:
    - {{sop_class: 1.2.840.10008.1.1, role: SCP, transfer_syntaxes: [1.2.840.10008.1.2]}}
    - {{sop_class: 1.2.{"9" * 60}, role: SCU, transfer_syntaxes: [1.2.840.10008.1.2]}}
    - {{name: {"long " * 15}name, sop_class: 1.2.3, role: SCU, transfer_syntaxes: [1.2.840.10008.1.2]}}
"""


def test_an_export_is_the_same_from_every_server_and_so_imports_into_every_other(foreign_site, file_site):
    file_site.cli("import", write("varied.yaml", VARIED))
    file_site.cli("cert", "add", "CT #1, west", Authority().issue("node")[0])
    foreign_site.cli("import", write("all.ldif", file_site.export()))
    assert content(foreign_site.export()) == content(file_site.export())
    assert not foreign_site.connect().dry_run().import_file("all.ldif", prune=True)
    dump = foreign_site.tool("ldapsearch", "-LLL", "-b", ROOT).stdout
    assert not file_site.connect().dry_run().import_file(write("dump.ldif", dump), prune=True)
    foreign_site.connect().remove_device("CT #1, west")
    foreign_site.connect().undo()
    assert content(foreign_site.export()) == content(file_site.export())


@pytest.mark.parametrize("name", writes.WRITES)
def test_a_write_that_is_cut_off_is_finished_from_another_machine(foreign_site, file_site, name, impatient):
    writes.WRITES[name](writes.filled(file_site).connect())
    writes.cut(writes.filled(foreign_site), writes.WRITES[name], 2)
    (settled,) = foreign_site.connect(home="second").recover()
    assert settled.outcome == "applied" and content(foreign_site.export()) == content(file_site.export())


def test_a_plan_too_large_for_one_entry_is_recovered_too(foreign_site, impatient):
    noise = random.Random(1).randbytes(300_000)
    writes.cut(
        foreign_site, lambda directory: directory.provision("A", host="a", title="A", vendor_data=[noise]), 1
    )
    foreign_site.connect(home="second").recover()
    assert foreign_site.connect().device("A").vendor_data == [noise] and not foreign_site.connect().pending()


def test_writers_take_turns_and_a_reader_never_misses_an_ae(foreign_site):
    writes.filled(foreign_site)

    def provision(number):
        with foreign_site.connect(home=f"home{number}") as directory:
            return directory.provision(f"D{number}", host="h", template="T{n}").titles[0]

    def rename():
        with foreign_site.connect(home="renamer") as directory:
            for old, new in itertools.pairwise(["Archive", *(f"Vault {number}" for number in range(8))]):
                directory.rename_device(old, new)

    with ThreadPoolExecutor(7) as pool, foreign_site.connect() as reader:
        renaming, titles = pool.submit(rename), pool.map(provision, range(6))
        while not renaming.done():
            assert reader.resolve("PACS").endpoints
        renaming.result()
        assert sorted(titles) == [f"T{number}" for number in range(1, 7)]
        assert not [each for each in reader.check() if each.severity == "error"]


def test_a_change_of_vendor_data_at_the_last_moment_is_not_lost(server_site):
    server_site.connect().provision("A", host="a", title="A", vendor_data=[b"first"])
    theirs = f"dn: dicomDeviceName=A,{DEVICES}\nchangetype: modify\n"
    theirs += "replace: dicomVendorData\ndicomVendorData: theirs\n"
    with Proxy(server_site.url) as proxy, server_site.through(proxy).connect() as directory:
        plan = directory.dry_run().set_device("A", vendor_data=[b"ours"])
        proxy.before_write(1, lambda: server_site.tool("ldapmodify", input=theirs), step=True)
        with pytest.raises(dcmconf.StalePlanError):
            directory.apply(plan)
    assert server_site.connect().device("A").vendor_data == [b"theirs"]


@pytest.mark.parametrize("name", ["389", "samba"])
def test_titles_are_told_apart_by_case_where_the_server_does_not(foreign_servers, name):
    site = foreign_servers(name).empty_site()
    site.cli("device", "add", "RT", "--host", "rt", "--port", 104, "--aet", "PACS_RT")
    site.cli("aet", "reserve", "SPARE")
    before = site.export()
    for command in (
        "ae remove pacs_rt --yes",
        "resolve pacs_rt",
        "aet release spare",
        "ae set pacs_rt --description x",
    ):
        site.cli(*command.split(), code=3)
    for command in ("aet reserve spare", "ae add RT --aet pacs_rt", "ae rename PACS_RT Pacs_RT"):
        assert "only in case" in site.cli(*command.split(), "--dry-run", code=4).err
    twins = write("twins.yaml", "devices: [{name: A, host: a, aet: CT}, {name: B, host: b, aet: ct}]")
    assert "only in case" in site.cli("import", twins, code=4).err and site.export() == before


def test_389s_access_rules_are_neither_exported_nor_pruned(foreign_servers):
    site = writes.filled(foreign_servers("389").empty_site())
    user = site.server.add_user("keeper")
    assert b"aci" not in site.export()
    site.cli("import", write("successor.yaml", writes.SUCCESSOR), "--prune", "--yes")
    site.cli("import", write("all.ldif", site.export()), "--prune", "--yes")
    assert dcmconf.connect(site.url, **user).resolve("PACS").device == "Vault"


@pytest.mark.parametrize(("name", "titles"), [("389", 5100), ("apacheds", 1100)])
def test_an_ordinary_account_works_past_the_default_limits(foreign_servers, name, titles):
    site = foreign_servers(name).empty_site()
    site.force("".join(device_ldif(f"D{number}", f"D{number}") for number in range(20)))
    reservation = (
        f"dn: dicomAETitle=R{{0}},{REGISTRY}\nobjectClass: dicomUniqueAETitle\ndicomAETitle: R{{0}}\n\n"
    )
    site.force("".join(map(reservation.format, range(titles))))
    with dcmconf.connect(site.url, **site.server.add_user("ordinary")) as directory:
        directory.rename_device("D1", "Renamed")
        directory.remove_device("D3")
        assert directory.next_title("R{n}") == f"R{titles}" and directory.resolve("D1").device == "Renamed"
        assert content(directory.export()) == content(site.export())
        assert not [each for each in directory.check() if each.severity == "error"]


def refusal(url, account, password=PASSWORD):
    env = {"DCMCONF_PASSWORD": password}
    return cli(
        "device", "list", "--url", url, *(["--bind-dn", account] if account else []), env=env, code=6
    ).err


def test_active_directory_says_why_a_sign_in_fails(samba_server):
    url, tool = samba_server.empty_site().url, samba_server.samba_tool
    user = samba_server.add_user("ann")["bind_dn"]
    for spelling in (user, "ann", "HOSPITAL\\ann", f"cn=ann,cn=Users,{samba_server.base}"):
        assert dcmconf.connect(url, bind_dn=spelling, password=PASSWORD).devices() == []
    assert "anonymous clients" in refusal(url, None) and "TLS only" in refusal(samba_server.plain_url, user)
    assert "wrong password" in refusal(url, user, "another")
    tool("user", "setexpiry", "ann", "--days=0")
    assert "has expired" in refusal(url, user)
    tool("user", "disable", "ann")
    assert "is disabled" in refusal(url, user)
    tool("user", "create", "bob", PASSWORD, "--must-change-at-next-login")
    assert "has to be changed" in refusal(url, "bob")
    samba_server.add_user("cat")
    tool("domain", "passwordsettings", "set", "--account-lockout-threshold=1")
    refusal(url, "cat", "another")
    locked = refusal(url, "cat")
    tool("domain", "passwordsettings", "set", "--account-lockout-threshold=0")
    assert "is locked" in locked


def test_389_and_apacheds_say_why_a_sign_in_fails(foreign_servers):
    site = foreign_servers("389").empty_site()
    dn = site.server.add_user("off")["bind_dn"]
    site.tool("ldapmodify", input=f"dn: {dn}\nchangetype: modify\nadd: nsAccountLock\nnsAccountLock: true\n")
    assert "is disabled" in refusal(site.url, dn) and "by their DN" in refusal(site.url, "off@example.org")
    assert "access rules hide it from anonymous" in cli("export", "--url", site.url, code=3).err
    site = foreign_servers("apacheds").empty_site()
    dn = site.server.add_user("clumsy")["bind_dn"]
    assert all("wrong password" in refusal(site.url, dn, "another") for _ in range(4))
    refusal(site.url, dn, "another")
    assert "is locked" in refusal(site.url, dn)


def test_a_domain_user_signs_in_to_the_console(samba_server):
    writes.filled(samba_server.empty_site())
    samba_server.add_user("dan")
    with console(Site(samba_server.url)) as web:
        for name in ("dan@dcmconf", "dan"):
            assert len(httpx.get(f"{web.url}/api/v1/devices", auth=(name, PASSWORD)).json()) == 2
        assert httpx.get(f"{web.url}/api/v1/devices", auth=("dan", "another")).status_code == 401


def test_a_list_that_comes_in_ranges_is_read_whole(samba_server, monkeypatch):
    """Samba gives a range only when asked for one, so the first request is made to ask as Windows answers."""
    directory, peers = samba_server.empty_site().connect(), [f"P{number}" for number in range(9)]
    directory.provision("CT", host="ct", title="CT", peers=peers)
    dialect, name = directory._store._found.session.dialect, "dicomPreferredCalledAETitle"
    monkeypatch.setattr(dialect, "attributes_out", lambda asked: ["*", f"{name};range=0-3"])
    assert sorted(directory.device("CT").aes[0].preferred_called) == peers


def test_a_name_that_active_directory_cannot_hold_is_refused_before_any_write(samba_server):
    site = samba_server.empty_site()
    long = write("long.yaml", f"devices: [{{name: A, connections: [{{name: {'x' * 65}, host: a}}]}}]")
    assert "64 characters" in site.cli("import", long, "--dry-run", code=1).err


def test_names_that_only_one_side_tells_apart_are_never_merged(foreign_site):
    def adding(name, title, **options):
        return foreign_site.cli("device", "add", name, "--host", "h", "--aet", title, **options)

    adding("MR 1", "A")
    adding("MR\xa01", "B", code=4)
    adding("Stra\xdfe", "C")
    if foreign_site.kind == "apacheds":
        assert "cannot be told from" in adding("Strasse", "D", code=4).err
        assert foreign_site.cli("import", write("a.yaml", "{name: Strasse, model: x}"), code=4)
        hyphened = ["--department", "M\xadR", "--department", "MR"]
        assert "would drop one" in foreign_site.cli("device", "set", "MR 1", *hyphened, code=1).err
        both = ["--institution", "Stra\xdfe", "--institution", "Strasse"]
        assert "would drop one" in foreign_site.cli("device", "set", "MR 1", *both, code=1).err
    else:
        foreign_site.force(device_ldif("MR\xa01", "B"))
        for command in ("export", "check", "ae list"):
            assert "would take for one" in foreign_site.cli(*command.split(), code=4).err


def test_a_rename_that_changes_only_spacing_is_made_or_refused(foreign_site):
    directory = foreign_site.connect()
    directory.provision("CT  2", host="h", title="A  B")
    if foreign_site.cli("device", "rename", "CT  2", "CT 2", code=None).code == 0:
        assert directory.device("CT 2").name == "CT 2"
    else:
        assert foreign_site.kind == "apacheds"
    assert "only in spacing" in foreign_site.cli("ae", "rename", "A  B", "A B", code=4).err

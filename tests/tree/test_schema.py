import json
import subprocess
from pathlib import Path

import pytest

import dcmconf
from dcmconf.tree import mapping, schema
from tests.support import programs
from tests.support.plain_slapd import OUR_SCHEMA, plain_slapd
from tests.support.sites import cli, ldap_tool, write

FOLDER = OUR_SCHEMA.parent


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("dicom.schema", ""),
        ("dicom.ldif", "--format ldif"),
        ("dcmconf.schema", "--extension"),
        ("dcmconf.ldif", "--extension --format ldif"),
        ("site.schema.json", "--format json-schema"),
    ],
)
def test_the_files_are_what_the_command_prints(name, flags):
    assert cli("schema", *flags.split()).out == (FOLDER / name).read_text()


def test_the_model_has_every_attribute_of_the_standard():
    mapped = {each.attribute for model in mapping.OBJECT_CLASS for each in mapping.bindings(model)}
    assert (len(schema.STANDARD_ATTRIBUTES), len(schema.STANDARD_CLASSES)) == (31, 8)
    assert {each.name for each in schema.STANDARD_ATTRIBUTES} - mapped == {schema.CONNECTION_REFERENCE}


def test_it_loads_in_cn_config_style():
    openldap = programs.need_slapd()
    parts = [
        "dn: cn=config\nobjectClass: olcGlobal\n",
        "dn: cn=schema,cn=config\nobjectClass: olcSchemaConfig\n",
    ]
    parts += [
        path.read_text()
        for path in (openldap.schemas / "core.ldif", FOLDER / "dicom.ldif", FOLDER / "dcmconf.ldif")
    ]
    Path("config").mkdir()
    command = [
        openldap.slapd,
        "-T",
        "add",
        "-n",
        "0",
        "-F",
        "config",
        "-l",
        write("all.ldif", "\n".join(parts)),
    ]
    with programs.running(command, log="slapadd.log", env=openldap.environment) as slapadd:
        assert slapadd.wait() == 0, Path("slapadd.log").read_text()
    assert "dcmconfWebPath" in next(Path("config").rglob("*dcmconf.ldif")).read_text().replace("\n ", "")


def test_everything_but_its_two_fields_works_without_the_extension():
    with plain_slapd() as site:
        site.initialize()
        site.cli("device", "add", "CT", "--host", "ct", "--port", 104, "--aet", "CT")
        refusal = site.cli("device", "set", "CT", "--department-type", "309964003", code=1).err
        assert "cannot hold attribute dicomInstitutionDepartmentType" in refusal
        assert json.loads(site.cli("resolve", "CT", "--json").out)["endpoints"] == [
            {"host": "ct", "port": 104, "tls": False}
        ]


def test_the_whole_set_up_for_openldap_loads_into_a_running_server(stack):
    openldap, port = programs.need_slapd(), programs.free_port()
    config, data = (Path(name).resolve() for name in ("config", "data"))
    parts = [
        "dn: cn=config\nobjectClass: olcGlobal\nolcSaslHost: localhost\n",
        f"dn: cn=module,cn=config\nobjectClass: olcModuleList\nolcModuleLoad: {openldap.modules}/back_mdb\n",
        "dn: cn=schema,cn=config\nobjectClass: olcSchemaConfig\n",
        (openldap.schemas / "core.ldif").read_text(),
        "dn: olcDatabase={0}config,cn=config\nobjectClass: olcDatabaseConfig\nolcRootPW: secret\n",
        f"dn: olcDatabase={{1}}mdb,cn=config\nobjectClass: olcMdbConfig\nolcDbDirectory: {data}\n"
        "olcSuffix: dc=dcmconf\nolcRootDN: cn=config\nolcDbIndex: objectClass eq\n",
    ]
    config.mkdir(), data.mkdir()
    loading = [
        openldap.slapd,
        "-T",
        "add",
        "-n",
        "0",
        "-F",
        config,
        "-l",
        write("all.ldif", "\n".join(parts)),
    ]
    subprocess.run(loading, env=openldap.environment, check=True)
    command = [openldap.slapd, "-F", config, "-h", url := f"ldap://127.0.0.1:{port}", "-d", "none"]
    stack.enter_context(programs.running(command, port, env=openldap.environment))
    ldap_tool("ldapmodify", url, ("cn=config", "secret"), input=cli("schema", "--for", "openldap").out)
    dcmconf.initialize(url, bind_dn="cn=config", password="secret")
    directory = dcmconf.connect(url, bind_dn="cn=config", password="secret")
    directory.provision("CT", host="ct", port=104, title="CT", department_types=["309964003"])
    assert directory.resolve("CT").endpoints


def test_active_directorys_schema_comes_with_a_warning():
    printed = cli("schema", "--for", "ad")
    assert "is permanent" in printed.out and "is permanent" in printed.err and "--base-dn" in printed.err

import re
import ssl

import httpx
import pytest

from tests.support.console import console
from tests.support.servers import Authority, add_account
from tests.support.sites import cli, device_ldif

NEW = {"name": "PET/CT", "host": "pet.example", "port": 104, "aet": "A/B?", "profile": "pet"}


def client(web, login=None, **options):
    return httpx.Client(base_url=f"{web.url}/api/v1", auth=login, trust_env=False, timeout=60, **options)


@pytest.fixture
def api(site, web):
    return client(web, ("admin", site.server.password))


def test_reads_give_the_command_lines_json(site, api):
    for path, command in {
        "/devices?type=CT": "device list --type CT",
        "/devices/RIS": "device show RIS",
        "/aes": "ae list",
        "/aes/PACS": "ae show PACS",
        "/titles": "aet list",
        "/resolve/PACS": "resolve PACS",
        "/startup?serial=MR-45210": "startup --serial MR-45210",
        "/check": "check",
        "/impact/PACS": "impact PACS",
        "/match?calling=CT_01&called=PACS": "match CT_01 PACS",
    }.items():
        assert api.get(path).json() == site.cli(*command.split(), "--json").json, path
    assert api.get("/export").content == site.export()


def test_a_device_is_added_changed_and_removed_with_the_right_statuses(site, api):
    assert (
        api.post("/devices?dry_run=true", json=NEW).json()["applied"] is False
        and api.get("/devices/PET%2FCT").status_code == 404
    )
    assert [api.post("/devices", json=NEW).status_code for _ in range(2)] == [201, 409]
    read = api.get("/devices/PET%2FCT")
    stale = {"If-Match": read.headers["ETag"]}
    assert api.put("/devices/PET%2FCT", json=read.json(), headers=stale).json()["changes"] == []
    assert (
        api.patch(
            "/devices/PET%2FCT", json={"description": "x", "vendor_data": ["AP8="]}, headers=stale
        ).status_code
        == 200
    )
    assert site.connect().device("PET/CT").vendor_data == [b"\0\xff"]
    assert (
        api.put("/devices/PET%2FCT", json=read.json(), headers=stale).status_code
        == api.delete("/devices/PET%2FCT", headers=stale).status_code
        == 412
    )
    assert api.patch("/aes/A%2FB%3F", json={"title": "PET"}).status_code == 200
    assert api.post("/aes?device=PET/CT&template=PET{n}", json={"acceptor": False}).json()["titles"] == [
        "PET1"
    ]
    assert [
        api.delete(path).status_code
        for path in ("/aes/PET1", "/devices/PET%2FCT", "/devices/RIS", "/devices/none")
    ] == [200, 200, 409, 404]
    assert site.connect().server_history(limit=1)[0].user == site.server.bind_dn


def test_titles_are_reserved_and_files_imported(api):
    assert api.post("/titles", json={"template": "CT_{n:02}"}).json()["titles"] == ["CT_03"]
    assert (
        api.post("/titles", json={"title": "CT_03"}).status_code,
        api.delete("/titles/CT_03").status_code,
        api.get("/titles/CT_03").status_code,
    ) == (409, 200, 404)
    assert api.post("/import", content="AET;Host;Port\nNEW;h;1").json()["applied"]
    assert api.get("/resolve/NEW").status_code == 200


def test_a_device_from_the_list_keeps_its_capabilities_when_it_is_put_back(site, api):
    (listed,) = api.get("/devices?aet=CT_01").json()
    expected = site.connect().device_of("CT_01").ae("CT_01").capabilities
    listed["connections"][0]["port"] = 4242
    assert len(api.put(f"/devices/{listed['name']}", json=listed).json()["changes"]) == 1
    assert len(expected) > 1 and site.connect().device_of("CT_01").ae("CT_01").capabilities == expected


def test_an_ae_is_added_as_a_site_file_writes_it(site, api):
    body = {"aet": "W", "profile": "printer", "capabilities": ["CTImageStorage SCP"]}
    assert api.post("/aes?device=RIS", json=body, headers={"If-Match": '"x"'}).status_code == 400
    assert api.post("/aes?device=RIS", json=body).status_code == 201
    classes = {each.sop_class for each in site.connect().device("RIS").ae("W").capabilities}
    assert {"1.2.840.10008.5.1.4.1.1.2", "1.2.840.10008.5.1.1.9"} <= classes
    api.post("/titles", json={"title": "HELD"})
    assert "?use_reserved=true" in api.post("/aes?device=RIS", json={"title": "HELD"}).json()["error"]


def test_the_caller_learns_what_an_import_guessed_and_an_export_left_out(api):
    data = "Device,AET,Host\n\u0141\xf3d\u017a,LZ,h\n".encode("cp1250")
    assert "Windows-1252" in api.post("/import?dry_run=true", content=data).json()["notes"][-1]
    assert "as the body" in api.post("/import", files={"file": data}).json()["error"]
    api.post("/import", content=data, headers={"Content-Type": "text/csv; charset=windows-1250"})
    assert api.get("/devices?aet=LZ").json()[0]["name"] == "\u0141\xf3d\u017a"
    notes = api.get("/export/notes?format=orthanc").json()
    assert any("get port 1" in note and "'LZ'" in note for note in notes)
    assert api.get("/export?format=orthanc").headers["Dcmconf-Notes"] == str(len(notes))


def test_bad_input_is_a_400_with_its_cause(api):
    for method, path, body in [
        ("POST", "/devices", b"[" * 9999),
        ("POST", "/devices", b'{"name": "a", "aes": 5}'),
        ("PATCH", "/devices/RIS", b'{"installed": null}'),
        ("PATCH", "/aes/PACS", b'{"add": 1}'),
        ("PATCH", "/devices/RIS", b'{"model": "\\ud800"}'),
        ("POST", "/titles", b"{}"),
        ("DELETE", "/devices/Mammography?dry-run=true", b""),
        ("POST", "/titles", b"nonsense"),
        ("GET", "/export?format=%0D%0AX", b""),
    ]:
        answer = api.request(method, path, content=body, headers={"Content-Type": "application/json"})
        assert answer.status_code == 400 and answer.json()["error"], body


def test_a_reader_cannot_write(site, web):
    reader, before = client(web, add_account(site.server.folder, "viewer", "reader")), site.export()
    assert reader.get("/devices").status_code == 200
    answers = [
        reader.post("/devices", json=NEW),
        reader.patch("/devices/RIS", json={"model": "x"}),
        reader.delete("/devices/MR 3T"),
        reader.post("/titles", json={"title": "X"}),
        reader.post("/import", content=device_ldif("A", "A")),
    ]
    assert {each.status_code for each in answers} == {403} and site.export() == before


def test_nothing_is_served_without_credentials_and_guessing_is_limited(site, web, api):
    assert (
        client(web).get("/devices").status_code
        == client(web, ("admin", "")).get("/devices").status_code
        == 401
    )
    assert httpx.get(f"{web.url}/device?name=RIS", trust_env=False).headers["location"].startswith("/login")
    assert [client(web, ("ADMIN", "guess")).get("/titles").status_code for _ in range(5)] == [401] * 4 + [429]
    assert api.get("/titles").status_code == 429


def test_foreign_hosts_origins_large_bodies_and_server_files_are_refused(site, web, api):
    assert api.get("/titles", headers={"Host": "attacker.example"}).status_code == 400
    assert (
        api.post("/titles", json={"title": "X"}, headers={"Origin": "http://attacker.example"}).status_code
        == 403
    )
    assert api.post("/import", content=iter([bytes(1 << 20)] * 33)).status_code == 413
    including = device_ldif("A", "A", device=f"dicomVendorData:< {site.server.password_file.as_uri()}\n")
    assert "cannot refer to files" in api.post("/import", content=including).text
    assert "default-src 'none'" in api.get("/titles").headers["Content-Security-Policy"]


def test_forms_need_their_token_and_the_cookie_holds_no_password(site, web):
    pages = httpx.Client(base_url=web.url, trust_env=False)
    login = {"name": "admin", "password": site.server.password, "then": "//attacker.example"}
    assert pages.post("/login", data=login).status_code == 403
    answer = pages.post(
        "/login", data={**login, "csrf": re.search(r'name="csrf" value="(.*?)"', pages.get("/login").text)[1]}
    )
    cookie = answer.headers["set-cookie"]
    assert (
        answer.headers["location"] == "/"
        and "HttpOnly" in cookie
        and "SameSite" in cookie
        and site.server.password not in cookie
    )
    assert pages.post("/edit/title-reserve", data={"title": "X", "csrf": "wrong"}).status_code == 403
    assert pages.get("/api/v1/titles").status_code == 401


def test_health_follows_the_directory_and_the_api_is_described(site, web):
    def health():
        return httpx.get(f"{web.url}/healthz", trust_env=False).status_code

    description = client(web).get("/openapi.json")
    assert (
        set(re.findall(r'"#/components/schemas/(.*?)"', description.text))
        <= description.json()["components"]["schemas"].keys()
    )
    assert (
        "412" in description.json()["paths"]["/api/v1/devices/{name}"]["put"]["responses"] and health() == 200
    )
    cli("server", "stop", site.server.folder)
    assert health() == 503


def test_beyond_loopback_it_needs_tls_and_a_file_store_stays_on_loopback_behind_its_token(site, file_site):
    assert "passwords need TLS" in site.cli("web", "--listen", "0.0.0.0", code=1).err
    assert (
        "loopback only"
        in file_site.cli("web", "--listen", "0.0.0.0", "--behind-proxy", "127.0.0.1", code=1).err
    )
    authority = Authority()
    certificate, key = authority.issue("web")
    with console(file_site, "--tls-cert", certificate, "--tls-key", key) as web:
        trust = {"verify": ssl.create_default_context(cafile=authority.certificate)}
        assert [
            client(web, ("", token), **trust).get("/titles").status_code for token in ("guess", web.token)
        ] == [401, 200]
        assert "Secure" in httpx.get(web.entrance, trust_env=False, **trust).headers["set-cookie"]


def test_many_are_changed_by_filter_and_worksheets_confirmed(site, api):
    before = site.export()
    for path in ("/devices", "/devices?site=", "/devices?type=CT&site=", "/devices?where=site%3D"):
        assert api.patch(path, json={"installed": False}).status_code == 400
    assert api.post("/probe").status_code == 400 and site.export() == before
    assert api.post("/worksheets", json={}).status_code == 400
    assert api.post("/worksheets?where=name%3D*", json={"by": "me"}).json()["applied"]
    assert (
        api.patch("/devices?aet=CT_*", json={"fields": {"Room": "1"}}).json()["summary"] == "Change 2 devices"
    )
    api.patch(
        "/aes?field=Room%3D1", json={"replace_peers": {"PACS": "VNA"}, "add_peers": ["X"]}
    ).raise_for_status()
    assert [each["title"] for each in api.get("/aes?where=peer%3DVNA").json()] == ["CT_01", "CT_02"]
    first, second = api.get("/worksheets?outdated=true").json()
    assert first == api.get(f"/worksheets/{first['device']}").json()
    assert api.post("/worksheets", json={"codes": {first["device"]: "stale"}}).status_code == 409
    api.post("/worksheets", json={"codes": {first["device"]: first["code"]}}).raise_for_status()
    assert api.get("/worksheets?outdated=true").json() == [second]
    api.post(f"/devices/{first['device']}/replace", json={"serial": "NEW", "name": "A/B"}).raise_for_status()
    assert api.get("/devices/A%2FB").json()["serial_number"] == "NEW"
    assert api.get("/status").json() == site.cli("status", "--json").json
    assert (
        api.get("/export?format=csv&where=type%3DCT").content
        == site.cli("export", "--format", "csv", "--where", "type=CT").data
    )

import re
from pathlib import Path

import pytest

import dcmconf
from tests.release.comparing import breaks
from tests.support.sites import VENDOR_SITE, cli, content, write


def test_the_file_store_is_read_whole_and_can_be_changed(release, filling, certifying):
    questions = [
        "device list --json",
        "device show Store --json",
        "aet list --json",
        "cert list --json",
        "startup --aet CT_01 --json",
    ]
    release.batch("init", *filling, *certifying, ["import", VENDOR_SITE], "aet reserve HELD")
    exported, *answers = release.batch("export", *questions)
    assert content(cli("export").data) == content(exported.data)
    for question, answer in zip(questions, answers, strict=True):
        assert breaks(answer.json, cli(*question.split()).json) == [], question
    cli("device", "add", "New", "--host", "new.example", "--port", 104, "--aet", "HELD", "--use-reserved")
    assert cli("resolve", "HELD").out == "new.example:104\n"
    assert breaks(content(exported.data), content(cli("export").data)) == []


def test_site_files_give_back_the_directory_that_they_were_written_from(release, filling):
    *_, exported = release.batch("init", *filling, "export -o site.yaml", "export -o site.json", "export")
    for name in ("site.yaml", "site.json"):
        assert cli("diff", name, "--json").json["changes"] == []
        dcmconf.initialize(f"{name}.ldif")
        with dcmconf.connect(f"{name}.ldif") as directory:
            directory.import_file(name)
            assert content(directory.export()) == content(exported.data)


def test_the_releases_own_examples_still_mean_the_same(release):
    for number, example in enumerate([release.hospital, release.root / "examples/inventory.csv"]):
        old, new = {"DCMCONF_URL": f"old-{number}.ldif"}, {"DCMCONF_URL": f"new-{number}.ldif"}
        *_, listed = release.batch("init", ["import", example], "device list --json", env=old)
        cli("init", env=new)
        cli("import", example, env=new)
        assert breaks(listed.json, cli("device", "list", "--json", env=new).json) == []


def test_settings_name_the_same_directory_with_what_was_added_by_hand(release):
    release.batch("init --url first.ldif", "init --url 'zweite Ä.ldif' --use")
    settings = Path("home/settings.toml")
    added = 'title_pattern = "CT_.*"\nignore_rules = ["unused-reservation"]\nhistory = "undo"\n'
    write(settings, settings.read_bytes() + added.encode())
    *_, findings = release.batch("aet reserve HELD", "device add MR --host mr --aet MR", "check --json")
    with dcmconf.connect() as directory:
        assert directory.url == str(Path("zweite Ä.ldif").resolve())
        assert [
            Path(each.undo_file).is_relative_to(Path("home/undo").resolve()) for each in directory.history()
        ] == [True] * 2
    old, new = ({each["rule"] for each in found.json} for found in (findings, cli("check", "--json")))
    assert "title-pattern" in old and old <= new and "unused-reservation" not in new


def definitions(schema):
    text = " ".join(re.sub(r"(?m)^#.*", "", schema).split())
    found = re.split(r"(?:attributetype|objectclass|olcAttributeTypes:|olcObjectClasses:) (?=\()", text)[1:]
    return {each.split()[1]: each.strip() for each in found}


def grown_from(old, new):
    """An object class may allow more attributes than it did; all else about a definition stays."""
    optional = re.compile(r" MAY (\([^)]*\)|\w+)")
    was, now = (set(re.findall(r"\w+", "".join(optional.findall(each)))) for each in (old, new))
    return was <= now and optional.sub("", old) == optional.sub("", new)


@pytest.mark.parametrize("options", [["--extension"], []], ids=["extension", "standard"])
def test_every_definition_of_the_schema_keeps_its_oid(release, options):
    commands = [["schema", "--format", style, *options] for style in ("schema", "ldif")]
    for command, printed in zip(commands, release.batch(*commands), strict=True):
        old, new = (definitions(each.out.replace("\n ", "")) for each in (printed, cli(*command)))
        assert len(old) >= 4
        assert [each for oid, each in old.items() if not grown_from(each, new.get(oid, ""))] == []

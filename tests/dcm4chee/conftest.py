import pytest

from tests.support import archive
from tests.support.sites import PEER_SCHEMAS, Site, needs_peers, write


@pytest.fixture(params=["file", pytest.param("ldap", marks=needs_peers)])
def hub(request):
    """The small site, in a file and on a server with dcm4chee's schemas."""
    if request.param == "file":
        site = request.getfixturevalue("file_site")
    else:
        site = Site.on(request.getfixturevalue("start_server")(schemas=PEER_SCHEMAS))
    site.cli("import", write("hub.ldif", archive.SITE))
    return site

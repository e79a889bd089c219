from hypothesis import strategies as st

from dcmconf import Connection, Device, NetworkAE, TransferCapability
from dcmconf.model.objects import name_key
from dcmconf.model.values import squeeze

awkward = st.text(st.sampled_from(list("abXY01 ,+=#<>;\"'\\/*():&%$-éÖ中")), min_size=1, max_size=12)
names = awkward.map(str.strip).filter(bool)
titles = (
    st.text(st.sampled_from(list("ABab01 ,+=#*()._-'\"")), min_size=1, max_size=16)
    .map(str.strip)
    .filter(bool)
)
_texts = st.lists(names, max_size=2, unique_by=name_key)
capabilities = st.builds(
    TransferCapability,
    sop_class=st.sampled_from(["Verification", "CTImageStorage", "1.2.3.4"]),
    role=st.sampled_from(["SCU", "SCP"]),
    transfer_syntaxes=st.lists(
        st.sampled_from(["1.2.840.10008.1.2", "JPEG2000", "1.2.9"]), min_size=1, unique=True
    ),
)


@st.composite
def devices(draw):
    connections = [
        Connection(
            host=draw(st.sampled_from(["a.example", "10.0.0.1", "2001:db8::1"])),
            port=draw(st.sampled_from([None, 104, 11112])) if name else 100 + number,
            installed=draw(st.none() | st.booleans()),
            tls_cipher_suites=draw(st.sampled_from([[], ["TLS_AES_128_GCM_SHA256"]])),
            **({"name": name} if name else {}),
        )
        for number, name in enumerate(
            draw(st.lists(st.just("") | names, min_size=1, max_size=3, unique_by=name_key))
        )
    ]
    aes = [
        NetworkAE(
            title=title,
            acceptor=draw(st.booleans()),
            initiator=draw(st.booleans()),
            installed=draw(st.none() | st.booleans()),
            connections=draw(
                st.lists(st.sampled_from([each.name for each in connections]), min_size=1, unique=True)
            ),
            clusters=draw(_texts),
            preferred_called=draw(st.lists(titles, max_size=2, unique_by=squeeze)),
            capabilities=draw(
                st.lists(capabilities, max_size=3, unique_by=lambda each: (each.sop_class, each.role))
            ),
        )
        for title in draw(st.lists(titles, max_size=2, unique_by=squeeze))
    ]
    return Device(
        name=draw(names),
        installed=draw(st.booleans()),
        description=draw(st.none() | names | st.just("two\nlines")),
        software_versions=draw(_texts),
        vendor_data=draw(st.lists(st.binary(min_size=1, max_size=8), max_size=2, unique=True)),
        connections=connections,
        aes=aes,
    )


def normal(device):
    """A device as data, its children in one order."""
    data = device.model_dump()
    data["connections"].sort(key=lambda each: each["name"])
    data["aes"].sort(key=lambda each: each["title"])
    for ae in data["aes"]:
        ae["capabilities"].sort(key=lambda each: (each["sop_class"], each["role"]))
    return data


def mutations(data, chance):
    """Endless damaged copies of `data`."""
    while True:
        damaged = bytearray(data)
        for _ in range(chance.randint(1, 6)):
            at = chance.randrange(len(damaged) + 1)
            piece = chance.choice(
                [
                    b"",
                    bytes([chance.randrange(256)]),
                    bytes([chance.choice(b'\n :<\\,+="#-\x80\xff')]),
                    damaged[at // 2 : at // 2 + 20],
                ]
            )
            damaged[at : at + chance.choice([0, 1, 1, 9])] = piece
        yield bytes(damaged)

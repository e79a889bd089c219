import contextlib

from hypothesis import given
from hypothesis import strategies as st

from dcmconf.engine import header, intent
from dcmconf.tree.change import Add, Delete, Modify, Rename
from dcmconf.tree.dn import DN
from dcmconf.tree.entry import Entry

names = st.text(min_size=1, max_size=8).filter(lambda text: text.encode(errors="ignore").decode() == text)
dns = names.map(lambda name: DN.parse("dc=x").child("cn", name))
values = st.lists(st.binary(max_size=20), min_size=1, max_size=3).map(tuple)
entries = st.builds(Entry, dns, st.fixed_dictionaries({"objectClass": values, "dicomVendorData": values}))
steps = st.one_of(st.builds(Add, entries), st.builds(Delete, entries), st.builds(Rename, entries, dns))


@given(st.lists(steps, max_size=5), st.lists(st.text(), max_size=2))
def test_an_intent_comes_back_as_it_was_stored(changes, titles):
    unpacked = intent.unpack(intent.pack(intent.Intent(changes, "digest", titles)))
    assert (repr(unpacked.steps), unpacked.request, unpacked.titles) == (repr(changes), "digest", titles)


def test_what_a_modification_leaves_alone_is_not_in_the_intent():
    entry = Entry.new(DN.parse("cn=a"), "top", userPassword="secret")
    (step,) = intent.unpack(intent.pack(intent.Intent([Modify(entry, entry.updated({"l": [b"x"]}))]))).steps
    assert "secret" not in repr(step) and step.modifications() == [("add", "l", (b"x",))]


@given(st.integers(0, 200), st.binary(max_size=3))
def test_a_damaged_intent_is_refused_or_whole(place, noise):
    steps = [Add(Entry.new(DN.parse("cn=a"), "top"))]
    packed = intent.pack(intent.Intent(steps))
    with contextlib.suppress(intent.UnreadableIntentError):
        assert repr(intent.unpack(packed[:place] + noise + packed[place + 1 :]).steps) == repr(steps)


@given(st.text(), st.integers(0, 10**6), st.none() | st.integers(0, 9))
def test_a_header_comes_back_as_it_was_stored(summary, beat, reached):
    stored = header.Header(summary=header.one_line(summary), beat=beat, reached=reached, writers=("cn=a",))
    assert header.decode(stored.encode()) == stored


@given(
    st.sampled_from(list(vars(header.Header()))), st.sampled_from(["-1", "1.5", '"\\n"', "[1]", "{}", "true"])
)
def test_a_header_with_a_value_of_the_wrong_kind_is_unreadable(name, value):
    assert header.decode(f'{{"format": 1, "{name}": {value}}}'.encode()) is header.UNREADABLE

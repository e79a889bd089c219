"""Records that a worksheet's values have been entered at its device."""

from collections.abc import Mapping
from datetime import UTC, datetime

from dcmconf.directory.edits import bulk
from dcmconf.directory.planning.draft import Draft
from dcmconf.directory.reads import queries, relations
from dcmconf.errors import ConflictError, NotFoundError, raise_all
from dcmconf.model import values, worksheets
from dcmconf.model.selection import Selection
from dcmconf.model.values import count
from dcmconf.model.worksheets import Record
from dcmconf.tree import schema
from dcmconf.tree.entry import Entry


def _record(draft: Draft, device: Entry, record: Record) -> None:
    stored = {schema.WORKSHEET: [record.stored().encode()]}
    draft.put(device.with_class("dcmconfConfirmed").updated(stored))


def confirm(draft: Draft, codes: Mapping[str, str | None], where: Selection | None, by: str) -> str:
    """The devices in `codes`, each of which has to have its code still; and those of `where` that are due."""
    by = values.parse_name(by)
    now = draft.input("time", lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    site = relations.overview_of(bulk.outline(draft, relations.RELATED), draft.layout)
    sheets, overtaken = [], []
    for name, code in codes.items():
        if not (device := site.device(name)):
            draft.device(name)  # An unfinished one is called so.
            raise queries.no_device(draft.store, name)
        sheets.append(sheet := worksheets.worksheet(site, device))
        if code is not None and code.strip().lower() != sheet.code:
            overtaken.append(
                f"The worksheet of {device.name!r} is no longer the one with the code {code!r}. "
                "Look at it again, and enter what has changed."
            )
    raise_all(overtaken, "nothing was confirmed", ConflictError)
    if where is not None:
        every, chooser = bulk.candidates(draft, where)
        if not (chosen := chooser.devices(every)) and every:
            raise NotFoundError("No device fits that choice.")
        found = (worksheets.worksheet(site, each) for each in chosen if each.aes)
        sheets += [each for each in found if each.state in ("outdated", "unconfirmed")]
    draft.load(draft.layout.device(each.device) for each in sheets)
    for each in sheets:
        _record(draft, draft.device(each.device), Record(by, now, worksheets.typed(each.aes)))
    if len(sheets) == 1:
        draft.notes += [f"Entered: {each.field}: {each.new or 'removed'}." for each in sheets[0].changes]
        return f"Confirm the worksheet of {sheets[0].device!r}"
    return f"Confirm {count(len(sheets), 'worksheet')}"


def start_afresh(draft: Draft, device: Entry) -> None:
    """Nothing has been entered at a new machine."""
    if device.get(schema.WORKSHEET):
        _record(draft, device, Record(None, None, []))

"""A whole exam between a Modality and a real Orthanc, both configured by the directory alone."""

import json
import queue
from pathlib import Path

from pydicom import Dataset, dcmread
from pydicom.data import get_testdata_file
from pydicom.uid import ExplicitVRLittleEndian, generate_uid
from pynetdicom import evt
from pynetdicom import sop_class as sop

import dcmconf
from dcmconf import TransferCapability
from tests.support import programs
from tests.support.orthanc import orthanc

FIND, MOVE, GET = (
    getattr(sop, f"StudyRootQueryRetrieveInformationModel{each}") for each in ("Find", "Move", "Get")
)


def dataset(**values):
    made = Dataset()
    made.update(values)
    return made


def schedule(study):
    step = dataset(Modality="CT", ScheduledStationAETitle="CT_01")
    item = dataset(PatientID="P1", StudyInstanceUID=study, ScheduledProcedureStepSequence=[step])
    item.save_as("worklists/one.wl", implicit_vr=False, little_endian=True)


def answers(responses):
    *pending, (status, _) = responses
    assert status.Status == 0
    return [each for _, each in pending if each]


def exam(url):
    schedule(study := generate_uid())
    images, reports = queue.Queue(), queue.Queue()
    handlers = [
        (evt.EVT_C_STORE, lambda event: images.put(event.dataset.SOPInstanceUID) or 0),
        (evt.EVT_N_EVENT_REPORT, lambda event: reports.put(event.event_information) or (0, None)),
    ]
    with dcmconf.Modality(serial="SN-1", url=url) as scanner:
        scanner.listen(handlers, address="127.0.0.1")
        with scanner.associate("ORTHANC", handlers=handlers) as association:
            mine = [dataset(ScheduledStationAETitle="CT_01")]
            asked = dataset(StudyInstanceUID="", ScheduledProcedureStepSequence=mine)
            (item,) = answers(association.send_c_find(asked, sop.ModalityWorklistInformationFind))
            image = dcmread(get_testdata_file("CT_small.dcm", download=False))
            image.StudyInstanceUID, image.SOPInstanceUID = item.StudyInstanceUID, generate_uid()
            assert image.file_meta.TransferSyntaxUID == ExplicitVRLittleEndian
            assert association.send_c_store(image).Status == 0
            sent = dataset(
                ReferencedSOPClassUID=image.SOPClassUID, ReferencedSOPInstanceUID=image.SOPInstanceUID
            )
            request = dataset(TransactionUID=generate_uid(), ReferencedSOPSequence=[sent])
            commitment = sop.StorageCommitmentPushModel, sop.StorageCommitmentPushModelInstance
            assert association.send_n_action(request, 1, *commitment)[0].Status == 0
            assert (
                reports.get(timeout=30).ReferencedSOPSequence[0].ReferencedSOPInstanceUID
                == image.SOPInstanceUID
            )
            wanted = dataset(QueryRetrieveLevel="STUDY", StudyInstanceUID=study)
            assert len(answers(association.send_c_find(wanted, FIND))) == 1
            answers(association.send_c_move(wanted, "CT_01", MOVE))
            answers(association.send_c_get(wanted, GET))
        with scanner.associate("ORTHANC", sop_classes=[GET], handlers=handlers) as association:
            answers(association.send_c_get(wanted, GET))
    assert list(images.queue) == [image.SOPInstanceUID] * 3


def test_an_exam_runs_and_runs_again_after_the_scanners_port_has_changed(ldap_site, stack, monkeypatch):
    for name, value in ldap_site.env.items():
        monkeypatch.setenv(name, value)
    directory, port = ldap_site.connect(), programs.free_port()
    directory.provision(
        "Archive", host="127.0.0.1", port=port, title="ORTHANC", profiles=["archive", "worklist"]
    )
    route = "ORTHANC=worklist,storage,commitment,query,retrieve"
    directory.provision(
        "CT",
        host="127.0.0.1",
        port=programs.free_port(),
        title="CT_01",
        serial_number="SN-1",
        profiles=["ct"],
        services=[route],
    )
    more = [TransferCapability(sop_class=each, role="SCU") for each in (FIND, MOVE, GET)]
    directory.add_capabilities("CT_01", [*more, TransferCapability(sop_class="CTImageStorage", role="SCP")])
    assert directory.match("CT_01", "ORTHANC").verdict == "yes"
    Path("worklists").mkdir()
    settings = {
        "Plugins": ["/usr/share/orthanc/plugins/libModalityWorklists.so"],
        "Worklists": {"Enable": True, "Database": str(Path("worklists").resolve())},
    }
    server = stack.enter_context(
        orthanc(**settings, **json.loads(directory.export("orthanc", title="ORTHANC")))
    )
    exam(ldap_site.url)
    directory.set_device("CT", port=programs.free_port())
    ldap_site.cli("push", server.url)
    exam(ldap_site.url)

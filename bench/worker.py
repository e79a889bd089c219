"""Runs under either release. For each line of input it does that action, and prints how long it took."""

import itertools
import sys
import time

import dcmconf
from dcmconf.model import uids

directory, prefix, numbers = dcmconf.connect(), sys.argv[1], itertools.count()
others = itertools.count(1000)
classes, syntaxes = uids.registered(uids.SOP_CLASS)[:10], uids.registered(uids.TRANSFER_SYNTAX)[:3]


def archive():
    assert sum(len(ae.capabilities) for ae in directory.device("Archive").aes) == 1240


def resolve():
    assert directory.resolve("CT_00500").endpoints


def resolve_another():
    assert directory.resolve(f"CT_{next(others):05}").endpoints


def add():
    name = f"{prefix}{next(numbers)}"
    capabilities = [
        dcmconf.TransferCapability(sop_class=uid, role="SCU", transfer_syntaxes=syntaxes) for uid in classes
    ]
    connection = dcmconf.Connection(name="dicom", host=f"{name}.example", port=104)
    ae = dcmconf.NetworkAE(title=name, capabilities=capabilities)
    assert len(directory.add_device(dcmconf.Device(name=name, connections=[connection], aes=[ae]))) == 14


for line in sys.stdin:
    action = {"archive": archive, "resolve": resolve, "another": resolve_another, "add": add}[line.strip()]
    started = time.perf_counter()
    action()
    print(time.perf_counter() - started, flush=True)

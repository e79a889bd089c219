"""A modality that knows only its serial number: python modality.py SERIAL PEER [FILE]...

The directory is found as for any command: by DCMCONF_URL, by the settings, or in DCMCONF_DOMAIN's DNS.
"""

import sys

import dcmconf

serial, peer, *images = sys.argv[1:]
with dcmconf.Modality(serial=serial) as modality, modality.associate(peer) as association:
    print(f"I am {modality.network_ae.title}, says the {modality.config.source}.")
    print(f"C-ECHO: status {association.send_c_echo().Status}")
    for image in images:
        print(f"C-STORE {image}: status {association.send_c_store(image).Status}")

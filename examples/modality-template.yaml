# For: dcmconf register modality-template.yaml IMAGE.dcm --host THIS_HOST
# Manufacturer, model, serial number, station and institution come from the DICOM file.
name: "{model} {serial}"  # may use {model}, {serial} and {station}
type: CT
port: 11112
aet: "CT_{n:02}"  # the next free one
profile: ct
peers: [PACS, WORKLIST]

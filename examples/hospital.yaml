# A small, made-up hospital. Load it with: dcmconf import hospital.yaml
version: 1  # In version 2, the profiles archive and pet hold more SOP classes.

devices:
  # The short form: one connection and one AE.
  - name: CT Radiology
    type: CT
    description: Room 1.04
    manufacturer: Siemens Healthineers
    model: SOMATOM go.Top
    serial: CT-73104
    department: Radiology
    host: ct1.hospital.example
    port: 104
    aet: CT_01
    profile: ct
    peers: [PACS, WORKLIST]

  - name: CT Emergency
    type: CT
    description: Next to the trauma bay
    manufacturer: GE HealthCare
    model: Revolution EVO
    serial: CT-20988
    department: Emergency
    host: ct2.hospital.example
    port: 4006
    aet: CT_02
    profile: ct
    peers: [PACS, WORKLIST, READING_01]

  - name: MR 3T
    type: MR
    manufacturer: Philips
    model: Ingenia Elition
    serial: MR-45210
    software_versions: [11.10]
    department: Radiology
    host: mr1.hospital.example
    port: 3010
    aet: MR_01
    profile: mr
    clusters: [Neuroradiology]
    peers: [PACS, WORKLIST, NEURO_WS]

  - name: Ultrasound Obstetrics
    type: US
    description: Only sends, so it has no port
    manufacturer: Canon Medical
    model: Aplio i800
    serial: US-88012
    department: Obstetrics
    host: us1.hospital.example
    aet: US_01
    profile: us
    peers: [PACS, WORKLIST]

  - name: X-ray Room 3
    type: DX
    manufacturer: Fujifilm
    model: FDR Visionary Suite
    serial: DX-10077
    department: Radiology
    host: dx3.hospital.example
    port: 104
    aet: DX_03
    profile: dx
    peers: [PACS, WORKLIST]

  - name: Mammography
    type: MG
    manufacturer: Hologic
    model: 3Dimensions
    serial: MG-30551
    department: Breast Centre
    host: mg1.hospital.example
    port: 104
    aet: MG_01
    profile: mg
    peers: [PACS, WORKLIST]

  - name: PET-CT Van
    installed: false
    type: [PT, CT]
    description: On site every second week
    manufacturer: United Imaging
    model: uMI 550
    serial: PT-66310
    department: Nuclear Medicine
    host: van.hospital.example
    port: 11112
    aet: PET_VAN
    profile: [pet, ct]
    peers: [PACS, WORKLIST]

  - name: Reading Room 1
    type: WSD
    department: Radiology
    host: reading1.hospital.example
    port: 11112
    aet: READING_01
    profile: workstation
    peers: [PACS, FILM_01]

  - name: Neuro Workstation
    type: WSD
    department: Radiology
    host: neuro.hospital.example
    port: 11112
    aet: NEURO_WS
    profile: workstation
    clusters: [Neuroradiology]
    peers: [PACS]

  - name: RIS
    type: DSS
    description: Worklist and performed procedure steps
    department: IT
    host: ris.hospital.example
    port: 1050
    aet: WORKLIST
    profile: worklist

  - name: Film Printer
    type: PRINT
    department: Radiology
    host: printer.hospital.example
    port: 5040
    aet: FILM_01
    profile: printer

  # The long form: any number of connections and AEs.
  - name: Main Archive
    type: ARCHIVE
    department: IT
    connections:
      - {name: dicom, host: pacs.hospital.example, port: 11112}
      - {name: dicom-tls, host: pacs.hospital.example, port: 2762, tls: true}
    aes:
      - title: PACS
        profile: archive
        character_sets: [ISO_IR 100, ISO_IR 192]
        peers: [READING_01, NEURO_WS]
      - title: PACS_RT
        description: Radiotherapy plans, over TLS only
        connections: [dicom-tls]
        capabilities:
          - Verification SCP
          - RTPlanStorage SCP
          - {sop_class: RTDoseStorage, role: SCP, transfer_syntaxes: [ImplicitVRLittleEndian]}

"""Ready sets of transfer capabilities for the usual kinds of device."""

from collections.abc import Iterable
from functools import cache

from dcmconf.errors import InvalidInputError
from dcmconf.model import uids
from dcmconf.model.objects import TransferCapability

_PLAIN = "ExplicitVRLittleEndian ImplicitVRLittleEndian"
_LOSSLESS = f"{_PLAIN} JPEGLosslessSV1"
_CINE = f"{_PLAIN} JPEGBaseline8Bit RLELossless"
_ANY = f"{_LOSSLESS} JPEGBaseline8Bit JPEGLSLossless JPEG2000Lossless JPEG2000 RLELossless"

_CT = "CTImageStorage EnhancedCTImageStorage"
_MR = "MRImageStorage EnhancedMRImageStorage"
_US = "UltrasoundImageStorage UltrasoundMultiFrameImageStorage"
_DX = """ComputedRadiographyImageStorage DigitalXRayImageStorageForPresentation
    DigitalXRayImageStorageForProcessing"""
_MG = """DigitalMammographyXRayImageStorageForPresentation DigitalMammographyXRayImageStorageForProcessing
    BreastTomosynthesisImageStorage"""
_PET = "PositronEmissionTomographyImageStorage EnhancedPETImageStorage"
_CAPTURE = "SecondaryCaptureImageStorage"
_DOSE = "XRayRadiationDoseSRStorage"
_IMAGES = f"""{_CT} {_MR} {_US} {_DX} {_MG} {_PET} {_CAPTURE} NuclearMedicineImageStorage
    XRayAngiographicImageStorage XRayRadiofluoroscopicImageStorage VLPhotographicImageStorage
    MultiFrameTrueColorSecondaryCaptureImageStorage"""
_DOCUMENTS = f"""{_DOSE} RadiopharmaceuticalRadiationDoseSRStorage BasicTextSRStorage EnhancedSRStorage
    ComprehensiveSRStorage KeyObjectSelectionDocumentStorage GrayscaleSoftcopyPresentationStateStorage
    EncapsulatedPDFStorage MRSpectroscopyStorage SegmentationStorage"""
_QUERY = """StudyRootQueryRetrieveInformationModelFind StudyRootQueryRetrieveInformationModelMove
    PatientRootQueryRetrieveInformationModelFind PatientRootQueryRetrieveInformationModelMove"""
_SCHEDULE = "ModalityWorklistInformationModelFind ModalityPerformedProcedureStep"
_COMMIT = "StorageCommitmentPushModel"
_PRINT = "BasicGrayscalePrintManagementMeta BasicColorPrintManagementMeta PresentationLUT"

_Rows = list[tuple[str, str, str]]  # roles, SOP classes, transfer syntaxes


def _modality(images: str, documents: str, syntaxes: str = _LOSSLESS) -> _Rows:
    return [("SCU", f"{images} {_CAPTURE}", syntaxes), ("SCU", f"{documents} {_SCHEDULE} {_COMMIT}", _PLAIN)]


_STORAGE = [("SCP SCU", _IMAGES, _ANY), ("SCP SCU", _DOCUMENTS, _PLAIN)]
_PROFILES: dict[str, _Rows] = {
    "ct": _modality(_CT, _DOSE),
    "mr": _modality(_MR, "MRSpectroscopyStorage"),
    "us": _modality(_US, "ComprehensiveSRStorage", _CINE),
    "dx": _modality(_DX, _DOSE),
    "mg": _modality(_MG, _DOSE),
    "pet": _modality(f"{_PET} CTImageStorage", "RadiopharmaceuticalRadiationDoseSRStorage"),
    "workstation": [*_STORAGE, ("SCU", f"{_QUERY} {_PRINT}", _PLAIN)],
    "archive": [*_STORAGE, ("SCP", f"{_QUERY} {_COMMIT}", _PLAIN)],
    "worklist": [("SCP", _SCHEDULE, _PLAIN)],
    "printer": [("SCP", _PRINT, _PLAIN)],
}
NAMES = tuple(_PROFILES)

# By the conformance statement of Orthanc and the configurations that dcm4che and dcm4chee ship.
_MORE_IMAGES = """EnhancedMRColorImageStorage EnhancedUSVolumeStorage EnhancedXAImageStorage
    EnhancedXRFImageStorage XRay3DAngiographicImageStorage DigitalIntraOralXRayImageStorageForPresentation
    MultiFrameGrayscaleByteSecondaryCaptureImageStorage MultiFrameGrayscaleWordSecondaryCaptureImageStorage
    VLEndoscopicImageStorage VLMicroscopicImageStorage OphthalmicPhotography8BitImageStorage RTImageStorage"""
_MORE_DOCUMENTS = """RTDoseStorage RTStructureSetStorage RTPlanStorage RTIonPlanStorage
    RTBeamsTreatmentRecordStorage RTBrachyTreatmentRecordStorage RTIonBeamsTreatmentRecordStorage
    RTTreatmentSummaryRecordStorage RawDataStorage SpatialRegistrationStorage SpatialFiducialsStorage
    DeformableSpatialRegistrationStorage RealWorldValueMappingStorage MammographyCADSRStorage
    ChestCADSRStorage ColonCADSRStorage Comprehensive3DSRStorage EncapsulatedCDAStorage
    TwelveLeadECGWaveformStorage GeneralECGWaveformStorage
    AmbulatoryECGWaveformStorage HemodynamicWaveformStorage CardiacElectrophysiologyWaveformStorage
    BasicVoiceAudioWaveformStorage GeneralAudioWaveformStorage ArterialPulseWaveformStorage
    RespiratoryWaveformStorage ColorSoftcopyPresentationStateStorage
    PseudoColorSoftcopyPresentationStateStorage BlendingSoftcopyPresentationStateStorage"""
_GET = "StudyRootQueryRetrieveInformationModelGet PatientRootQueryRetrieveInformationModelGet"
_ADDED: dict[str, _Rows] = {
    "archive": [("SCP SCU", _MORE_IMAGES, _ANY), ("SCP SCU", _MORE_DOCUMENTS, _PLAIN), ("SCP", _GET, _PLAIN)],
    "pet": [("SCU", _DOSE, _PLAIN)],
}
FIRST_EDITIONS = {name: f"{name}-1" for name in _ADDED}
"""What these profiles mean in a site file of version 1, which must go on describing the same site."""
for _name, _rows in _ADDED.items():
    _PROFILES[FIRST_EDITIONS[_name]] = _PROFILES[_name]
    _PROFILES[_name] = [*_PROFILES[_name], *_rows]


@cache
def _expand(name: str) -> tuple[TransferCapability, ...]:
    if name not in _PROFILES:
        raise InvalidInputError(f"There is no profile {name!r}. Choose from: {', '.join(NAMES)}.")
    return tuple(
        TransferCapability(sop_class=sop_class, role=role, transfer_syntaxes=syntaxes.split())
        for roles, sop_classes, syntaxes in _PROFILES[name]
        for sop_class in sop_classes.split()
        for role in roles.split()
    )


def profile(*names: str) -> list[TransferCapability]:
    """The capabilities of the named profiles together, with Verification in both roles."""
    verification = [TransferCapability(sop_class=uids.VERIFICATION, role=role) for role in ("SCP", "SCU")]
    return combine([*verification, *(each for name in names for each in _expand(name.strip().lower()))])


def combine(capabilities: Iterable[TransferCapability]) -> list[TransferCapability]:
    """One capability per SOP class and role, with every transfer syntax that any of them lists."""
    merged: dict[tuple[str, str], TransferCapability] = {}
    for each in capabilities:
        first = merged.setdefault((each.sop_class, each.role), each)
        if first is not each:
            syntaxes = list(dict.fromkeys([*first.transfer_syntaxes, *each.transfer_syntaxes]))
            merged[each.sop_class, each.role] = first.model_copy(update={"transfer_syntaxes": syntaxes})
    return list(merged.values())

from . import viz
from .accessor import register
from .annotations import annotate, annotate_grounded, annotate_overflow, annotate_rescaling, mark
from .bids.derivatives import load_derivatives, write_annotations
from .cohort.audit.api import audit
from .cohort.audit.result import Audit, InventoryRow
from .cohort.curate.api import curate
from .cohort.curate.derivative import Curation
from .cohort.export.api import Export, export_bids
from .core.errors import FormatError
from .core.findings import AuditFinding, Finding
from .datasets import fetch_sleep_edf
from .masks import epoch_mask, sample_hypnogram, sample_mask
from .quality.advisories.time_constant import measure_time_constant
from .quality.channel_data import Channel, Rail, Segment
from .quality.clean_epochs import EpochCount
from .quality.core.histogram import Histogram
from .raw_edits import save_decisions
from .repair import HeaderChange, HeaderChanges, fix_header, undo_fix
from .results.hypnogram import Hypnogram, read_hypnogram
from .results.report import QualityReport, check, read_report
from .scoring.statistics import Agreement
from .simulation import SimulatedNight, simulate_night
from .staging.autoregressive import ARStager
from .staging.combined import CombinedStager
from .staging.dispatch import load_stager, stage
from .staging.ensemble import EnsembleStager
from .staging.hmm_stager import ShapeStager, STEStager
from .staging.transfer_entropy import symbolize, transfer_entropy
from .staging.waveform import predominant_frequency
from .verdict import Exclusion

__version__: str
__all__ = [
    "ARStager",
    "Agreement",
    "Audit",
    "AuditFinding",
    "Channel",
    "CombinedStager",
    "Curation",
    "EnsembleStager",
    "EpochCount",
    "Exclusion",
    "Export",
    "Finding",
    "FormatError",
    "HeaderChange",
    "HeaderChanges",
    "Histogram",
    "Hypnogram",
    "InventoryRow",
    "QualityReport",
    "Rail",
    "STEStager",
    "Segment",
    "ShapeStager",
    "SimulatedNight",
    "annotate",
    "annotate_grounded",
    "annotate_overflow",
    "annotate_rescaling",
    "audit",
    "check",
    "curate",
    "epoch_mask",
    "export_bids",
    "fetch_sleep_edf",
    "fix_header",
    "load_derivatives",
    "load_stager",
    "mark",
    "measure_time_constant",
    "predominant_frequency",
    "read_hypnogram",
    "read_report",
    "register",
    "sample_hypnogram",
    "sample_mask",
    "save_decisions",
    "simulate_night",
    "stage",
    "symbolize",
    "transfer_entropy",
    "undo_fix",
    "viz",
    "write_annotations",
]

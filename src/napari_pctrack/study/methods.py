"""What was done, in words: the settings in pixels and physical units, and a paragraph for a paper."""

from importlib.metadata import version

import numpy as np
from numpy.typing import ArrayLike

from napari_pctrack.analysis.units import units_of
from napari_pctrack.movie import Calibration
from napari_pctrack.settings import SPECS, Settings
from napari_pctrack.study.project import Project
from napari_pctrack.study.track_filters import in_words
from napari_pctrack.table import flagged

PAPERS = [
    "Demirel Ö, Smal I, Niessen WJ, Meijering E, Sbalzarini IF. "
    "Piecewise Constant Sequential Importance Sampling for Fast Particle Filtering.",
    "Bugallo MF, Djurić PM. Particle Filtering in High-Dimensional Systems with Gaussian Approximations.",
]
_WITHOUT_EFFECT = ("threads",)  # on the tracks


def setting_in_words(name: str, settings: Settings, calibration: Calibration) -> str:
    """Such as '1.3 px (0.143 µm)'."""
    value, unit = settings[name], SPECS[name].unit
    if value is None:
        return "automatic"
    if isinstance(value, str | bool):
        return value if isinstance(value, str) else ("no", "yes")[value]
    text = f"{_numbers(value)} {unit}".rstrip()
    size, interval = calibration.pixel_size, calibration.frame_interval
    sizes = [calibration.z_step, size, size][-np.size(value) :]
    if unit == "px" and all(sizes):
        return f"{text} ({_numbers(np.multiply(value, np.array(sizes)))} µm)"
    if unit == "px/frame" and size and interval:
        return f"{text} ({_numbers(np.multiply(value, size / interval))} µm/s)"
    if unit == "frames" and interval:
        return f"{text} ({_numbers(value * interval)} s)"
    return text


def false_in_words(share: float) -> str:
    amount = "Under 0.1%" if share < 0.001 else f"About {100 * share:.2g}%"
    return f"{amount} of the tracks are estimated to be false."


def methods_paragraph(project: Project) -> str:
    """Plain text, with the papers to cite beneath it."""
    product = f"napari-pctrack {version('napari-pctrack')}"
    tracking = _tracking(project.settings, project.learned, project.calibration, product) if project.learned else []
    sentences = [*(tracking or [f"Tracks were analysed with {product}."]), *_analysis(project)]
    papers = [f"[{number}] {paper}" for number, paper in enumerate(PAPERS, 1) if tracking]
    return "\n".join([" ".join(sentences), "", *papers]).strip()


def _tracking(given: Settings, used: Settings, calibration: Calibration, product: str) -> list[str]:
    def listing(names: list[str]) -> str:
        labels = {name: SPECS[name].label for name in names}
        return "; ".join(
            f"{label[0].lower()}{label[1:]} {setting_in_words(name, used, calibration)}"
            for name, label in labels.items()
        )

    method = "piecewise constant " * (used.method == "pcsir") + "sequential importance resampling"
    names = [name for name in SPECS if used[name] is not None and name not in ("method", *_WITHOUT_EFFECT)]
    estimated = [name for name in names if given[name] is None]
    return [
        f"Spots were tracked with {product}, by {method} [1] with one particle filter for each spot [2].",
        f"The settings were: {listing([name for name in names if name not in estimated])}.",
        *([f"Estimated from the movie were: {listing(estimated)}."] if estimated else []),
    ]


def _analysis(project: Project) -> list[str]:
    tracks, calibration = project.tracks, project.calibration
    scales = [
        f"the {name.replace('_', ' ')} was {value:.4g} {'s' if name == 'frame_interval' else 'µm'}"
        for name, value in vars(calibration).items()
        if value
    ]
    corrected = tracks["track_id"][flagged(tracks, "edited")].nunique()
    rule = in_words(project.filters, units_of(tracks, calibration))
    sentences = {
        f"T{', '.join(scales)[1:]}.": scales,
        f"Of {tracks['track_id'].nunique():,} tracks, {corrected:,} had points corrected by hand.": corrected,
        "Drift was estimated from the mean displacement of the spots, and subtracted.": project.drift is not None,
        f"Only tracks with {rule} were kept.": rule,
        "Diffusion coefficients are from the slope of each track's mean squared displacement at short lags, fitted "
        "with a free offset for localisation error, leaving out frames in which the spot was not seen.": True,
    }
    return [sentence for sentence, applies in sentences.items() if applies]


def _numbers(value: ArrayLike) -> str:
    parts = np.ravel(value).tolist()
    return " × ".join(f"{part:,.0f}" if abs(part) >= 1000 else f"{part:.3g}" for part in parts)

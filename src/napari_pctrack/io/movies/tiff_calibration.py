"""Where each kind of TIFF keeps its calibration. A plain one has none: 72 dpi is not a pixel size."""

from dataclasses import replace

from tifffile import TiffFile

from napari_pctrack.io.movies.ome import OmeImage
from napari_pctrack.io.movies.stack import Stack
from napari_pctrack.io.units import micrometres, seconds, typical_step
from napari_pctrack.movie import Calibration


def calibrated(stack: Stack, tiff: TiffFile, ome: OmeImage | None) -> Stack:
    """The stack with all that the file says. Where it says a thing twice, the first of these wins."""
    sources = [(ome.calibration, ome.size("Y"))] if ome else []
    sources += [_lsm(tiff), _micro_manager(tiff), _metamorph(tiff), _imagej(tiff)]
    for calibration, pixel_height in sources:
        if stack.calibration.pixel_size is None:
            stack = replace(stack, pixel_height=pixel_height)
        stack = replace(stack, calibration=stack.calibration.filled_from(calibration))
    if ome:
        stack = replace(stack, channel_names=tuple(ome.channel_names), notes=stack.notes + ome.notes)
    return stack


def _imagej(tiff: TiffFile) -> tuple[Calibration, float | None]:
    values = tiff.imagej_metadata or {}
    unit = values.get("unit")

    def size(axis: str, unit: str | None) -> float | None:
        pixels, length = tiff.pages.first.tags.valueof(f"{axis}Resolution", (0, 1))[:2]
        return micrometres(length / pixels, unit) if pixels else None

    z_step = micrometres(values.get("spacing"), values.get("zunit", unit))
    interval = seconds(values.get("finterval"), values.get("tunit", "s"))
    return Calibration(size("X", unit), z_step, interval), size("Y", values.get("yunit", unit))


def _lsm(tiff: TiffFile) -> tuple[Calibration, float | None]:
    values = tiff.lsm_metadata or {}
    width, height, depth = (micrometres(values.get(f"VoxelSize{axis}"), "m") for axis in "XYZ")
    interval = seconds(values.get("TimeIntervall")) or typical_step(values.get("TimeStamps", ()))
    return Calibration(width, depth, interval), height


def _micro_manager(tiff: TiffFile) -> tuple[Calibration, float | None]:
    values = (tiff.micromanager_metadata or {}).get("Summary", {})
    z_step = micrometres(str(values.get("z-step_um")).lstrip("-"))
    return Calibration(micrometres(values.get("PixelSize_um")), z_step, seconds(values.get("Interval_ms"), "ms")), None


def _metamorph(tiff: TiffFile) -> tuple[Calibration, float | None]:
    values = {} if tiff.is_ome else tiff.stk_metadata or {}
    unit = values.get("CalibrationUnits") if values.get("SpatialCalibration") else None
    width, height = (micrometres(values.get(f"{axis}Calibration"), unit) for axis in "XY")
    return Calibration(width, None, seconds(typical_step(values.get("TimeCreated", ())), "ms")), height

"""All that the tracker assumes of a movie. Vectors run (x, y, z); light is in the units of models.camera."""

from napari_pctrack.kernels.records import Float64, Int64, Record, UInt64, Vector64
from napari_pctrack.models.motion import Motion


class Options(Record):
    """The user's choices of the filter itself."""

    binned: Int64  # pcSIR, not SIR
    bin_size: Vector64  # 0: suit each cloud
    at_centre: Int64
    resampler: Int64
    resample_below: Float64
    burn_in: Int64  # of each IMH chain
    chains: Int64
    auxiliary: Int64
    exchange: Int64
    children: Int64  # of each particle
    draws: Int64  # of the neighbours. 0: the closed form
    sigma_xi: Float64  # 0: the Poisson likelihood
    seed: UInt64


class Model(Record):
    axes: Int64
    extent: Vector64  # of the picture, px
    sigma: Vector64
    width_spread: Float64  # between spots, on a log scale
    elongation: Float64  # the log of a usual spot's length over its width. 0: all are round
    elongation_spread: Float64  # between spots
    tail: Int64  # 0: spots are ovals. 1: comets, whose tail follows them. -1: the same, in a movie played backward
    flatness: Float64  # as in models.shape
    misfit: Float64  # what that shape leaves of a real spot, as a share of its height
    brightness: Float64
    brightness_spread: Float64  # between spots, on a log scale
    flicker: Float64  # of one spot between frames, as a share of its brightness
    blink: Float64  # the chance that a visible spot is dark in the next frame
    max_gap: Int64
    lifetime: Float64
    density: Float64  # spots in each pixel
    stage: Vector64  # how far jumps of the stage have moved the sample, px
    motion: Motion
    options: Options

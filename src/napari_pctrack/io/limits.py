"""How much a file may ask of us. docs/formats.md lists the limits."""

from napari_pctrack.errors import PctrackError

MAX_FRAME_PIXELS = 2**30  # one time point of one channel: 2048 x 2048 x 256
MAX_PLANES = 10_000_000  # frames x slices x channels x positions: close to three hours at 1 kHz
MAX_STAMPS = 3_000  # frames whose times are read, where each costs a read. A longer movie gets one interval
MAX_CHUNK_BYTES = 2 * 2**30  # of a zarr array
MAX_TRACK_FILE_BYTES = 2 * 2**30
MAX_POINTS = 20_000_000
MAX_COLUMNS = 2_000
MAX_LINE_BYTES = 2**20  # of a table's row
MAX_COORDINATE = 1e9
MAX_BRANCHES = 1_000  # points of one track in one frame
MAX_XML_DEPTH = 64  # TrackMate's files go 7 deep
MAX_TAG_BYTES = 16 * 2**20  # one XML tag with its attributes


def check_planes(name: str, count: int) -> None:
    if not 0 <= count <= MAX_PLANES:
        raise PctrackError(
            f"{name} claims to hold {count:,} images, and the limit is {MAX_PLANES:,}. "
            "If it is not damaged, split it into parts."
        )


def check_points(name: str, count: int) -> None:
    if count > MAX_POINTS:
        raise PctrackError(f"{name} holds more than the limit of {MAX_POINTS:,} points or rows. Split it into parts.")

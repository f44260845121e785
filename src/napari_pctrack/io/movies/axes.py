"""The likely meaning of axes that a file leaves unnamed or names wrongly."""

from napari_pctrack.movie import AXES

MOST_CHANNELS = 4  # a lone image with more "channels" than this is more likely a movie that was saved carelessly
FEWEST_SLICES = 4  # an unnamed axis shorter than this is more likely channels than depth


def likely_axes(stated: str, shape: tuple[int, ...], sure: bool = False) -> tuple[str, tuple[str, ...]]:
    """The reading to take, and sentences on what was guessed. In `stated`, Q is unnamed and S is colour."""
    letters = [letter if letter in AXES or letter == "S" else "Q" for letter in stated]
    guesses = []

    if "T" not in letters and not sure:
        for letter, parts in ("Q", ""), ("Z", "slices"), ("C", "channels"):
            if letter in letters and (letter != "C" or shape[letters.index("C")] > MOST_CHANNELS):
                place = letters.index(letter)
                letters[place] = "T"
                if parts:
                    guesses.append(f"The file has no time axis, so its {shape[place]} {parts} are read as time points.")
                break

    if "S" in letters:
        letters[letters.index("S")] = "Q" if "C" in letters else "C"
        guesses.append("The movie is in colour: red, green and blue are read as channels 0, 1 and 2.")

    unnamed = sorted((place for place, letter in enumerate(letters) if letter == "Q"), key=lambda place: shape[place])
    for place in unnamed:
        crowded = len(unnamed) > 1 and place == unnamed[0]
        wishes = "CZP" if crowded or shape[place] < FEWEST_SLICES else "ZCP"
        if free := [letter for letter in wishes if letter not in letters]:
            letters[place] = free[0]
            guesses.append(f"The file does not name its axis of length {shape[place]}: it is read as {AXES[free[0]]}.")

    axes = "".join(letters)
    return axes, (f"{' '.join(guesses)} If {axes} is wrong, set Axes.",) if guesses else ()

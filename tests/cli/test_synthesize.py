import pandas as pd
import tifffile


def test_the_movie_has_the_size_asked_for_and_its_truth_lies_on_bright_pixels(pctrack):
    assert pctrack("synthesize --out m.tif --frames 6 --size 40,60 --count 3 --snr 30").status == 0
    movie, truth = tifffile.imread("m.tif"), pd.read_csv("m.truth.csv")
    frame, y, x = truth[["frame", "y", "x"]].round().astype(int).to_numpy().T
    assert movie.shape == (6, 40, 60) and movie[frame, y, x].min() > 2 * movie.mean()


def test_one_size_keeps_the_depth_of_a_volume(pctrack):
    assert pctrack("synthesize --out m.tif --preset volume --frames 2 --size 24 --truth t.csv").status == 0
    assert tifffile.imread("m.tif").shape == (2, 16, 24, 24) and "z" in pd.read_csv("t.csv")


def test_the_step_size_and_the_seed_have_the_names_of_the_settings(pctrack):
    for seed in 1, 2:
        pctrack(f"synthesize --out {seed}.tif --count 1 --motion Brownian --step-size 0 --random-seed {seed}")
    first, second = (pd.read_csv(f"{seed}.truth.csv")["x"] for seed in (1, 2))
    assert first[0] == first[1] != second[0] == second[1]

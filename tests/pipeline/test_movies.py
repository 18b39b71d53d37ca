import json

import dask.array as da
import numpy as np
import pytest
import tifffile
from oracles import psnr
from scipy import ndimage
from skimage import data

import napari_vtv as vtv
from napari_vtv.cli import main
from napari_vtv.patches import refinement

SCENE = 1 - data.immunohistochemistry()[..., 2] / 255


def movie(speed, frames=16, side=80):
    places = np.indices((side, side)) + 150.0
    moves = speed * np.arange(frames)[:, None, None, None] * np.reshape([0.6, 0.8], (2, 1, 1))
    return 30 * np.array([ndimage.map_coordinates(SCENE, places + move) for move in moves])


def photons(clean):
    return np.random.default_rng(0).poisson(clean)


def automatic(counts, **axes):
    return vtv.restore(counts, **vtv.suggest(counts, **axes)).image


@pytest.mark.parametrize(("speed", "lead"), [(0.3, 2.0), (2.0, 0.5)])
def test_frames_help_each_other_at_any_speed(speed, lead):
    counts = photons(clean := movie(speed))
    apart = psnr(automatic(counts, batch_axes=[0]), clean)
    assert psnr(automatic(counts, time_axis=0), clean) > apart + lead


def test_it_is_never_on_unasked():
    assert vtv.suggest(photons(movie(0.3, 6)), batch_axes=[0])["time_axis"] is None


@pytest.mark.parametrize("frame", [0, 8, 15])
def test_a_flash_stays_in_its_frame(frame):
    clean, cell = movie(0.3), np.hypot(*(np.indices((80, 80)) - 40)) < 8
    clean[frame] += 12 * cell
    errors = (automatic(photons(clean), time_axis=0) - clean)[:, cell].mean(axis=1) / 12
    assert abs(errors[frame]) < 0.15
    assert np.abs(np.delete(errors, frame)).max() < 0.08


def test_bleaching_and_flicker_are_kept():
    light = np.exp(-np.arange(16) / 12) * (1 + 0.1 * (-1) ** np.arange(16))
    clean = movie(0.3) * light[:, None, None]
    result = automatic(photons(clean), time_axis=0)
    np.testing.assert_allclose(result.mean(axis=(1, 2)), clean.mean(axis=(1, 2)), rtol=0.02)
    slopes = [np.polyfit(a.ravel(), b.ravel(), 1)[0] for a, b in zip(clean, result, strict=True)]
    # Averaging over time would give the dim frames the contrast of the bright ones.
    assert 0.9 < np.mean(slopes[1::2]) / np.mean(slopes[::2]) < 1.02
    assert 0.9 < np.mean(slopes[8:]) / np.mean(slopes[:8]) < 1.02


def test_a_dropped_frame_does_not_hide_the_noise_of_the_others():
    clean = movie(0.3, 12, 64)
    frames = photons(clean) + np.random.default_rng(1).normal(0, 3, clean.shape)
    frames[5], rest = 0, np.arange(12) != 5
    result = automatic(frames, time_axis=0)
    assert psnr(result[rest], clean[rest]) > psnr(frames[rest], clean[rest]) + 8
    assert np.abs(result[5]).max() < 0.1


def test_a_movie_of_volumes_with_channels_in_any_order():
    volume = ndimage.gaussian_filter(np.random.default_rng(1).random((2, 8, 32, 48)), (0, 1, 2, 2))
    volume = 30 * (volume - volume.min()) / np.ptp(volume)
    clean = np.stack([volume[..., t : t + 32] for t in range(10)], axis=2)  # c, z, t, y, x
    counts, model = photons(clean), {"channel_axis": 0, "regularizer": "hessian", "tol": 1e-3}
    apart = vtv.restore(counts, batch_axes=[2], **model)
    with pytest.warns(UserWarning, match="low_rank is 1.0 and not 0.0"):
        together = vtv.restore(counts, **apart.recipe | {"time_axis": 2})
    assert psnr(together.image, clean) > psnr(apart.image, clean) + 1.7
    assert (together.recipe["time_axis"], together.recipe["batch_axes"]) == (2, [])


def test_a_long_movie_goes_through_windows_in_memory_and_lazily(monkeypatch):
    clean, lengths = movie(0.3, 80, 40), []

    class Counted(refinement.Denoising):
        def __init__(self, plan, pilot, residual):
            lengths.append(pilot.shape[1])
            super().__init__(plan, pilot, residual)

    monkeypatch.setattr(refinement, "Denoising", Counted)
    whole = vtv.restore(counts := photons(clean), time_axis=0, regularizer="hessian")
    lazy = vtv.restore(da.from_array(counts, (10, 40, 40)), **whole.recipe).image.compute()
    assert max(lengths) == 36
    assert psnr(lazy / 30, whole.image / 30) > 48
    errors = np.square(whole.image - clean).mean(axis=(1, 2))
    assert errors[[23, 24, 47, 48]].mean() < 1.2 * np.median(errors)
    np.testing.assert_allclose(whole.image + whole.components["residual"], counts, atol=1e-4)


def test_the_command_line_finds_time_in_the_file_and_its_recipe_in_the_next(tmp_path, capsys):
    counts = photons(movie(0.3, 8, 40)).astype("f4")
    for name, values, axes in (("a", counts, "TYX"), ("b", counts[0], "YX")):
        tifffile.imwrite(tmp_path / f"{name}.tif", values, imagej=True, metadata={"axes": axes})
    a, b, out, again = (str(tmp_path / name) for name in ("a.tif", "b.tif", "o.tif", "again"))
    assert main(["restore", a, "-o", out, "--lam", "8", "--time-axis"]) == 0
    expected = vtv.restore(counts, lam=8, time_axis=0).image
    np.testing.assert_allclose(tifffile.imread(out), expected, atol=1e-4)
    assert json.loads((tmp_path / "o.tif.vtv.json").read_bytes())["settings"]["time_axis"] == 0
    assert main(["restore", a, b, "-o", again, "--recipe", f"{out}.vtv.json"]) == 0
    np.testing.assert_allclose(tifffile.imread(f"{again}/a.tif"), expected, atol=1e-4)
    assert "have no time" in capsys.readouterr().out
    assert (
        main(["restore", a, "-o", f"{again}.tif", "--recipe", f"{out}.vtv.json", "--low-rank=0"])
        == 0
    )
    apart = vtv.restore(counts, lam=8, batch_axes=[0]).image
    np.testing.assert_allclose(tifffile.imread(f"{again}.tif"), apart, atol=1e-4)


def traces(activity):
    """Return nine cells' restored traces. Both are in standard deviations of a raw trace."""
    y, x = np.indices((48, 48))
    cells = np.array([np.hypot(y - a, x - b) < 4.5 for a in (8, 23, 39) for b in (9, 24, 40)])
    rest, deviation = 6 + 20 * cells.sum(axis=0), np.sqrt(26 / cells[0].sum())
    counts = photons(rest + deviation * np.einsum("kt,kyx->tyx", activity, cells))
    noise = {"data_term": "anscombe", "noise_model": (0, 0, 1), "noise_spectrum": [1]}
    result = vtv.restore(
        counts, time_axis=0, regularizer="hessian", low_rank_rounds=1, **noise
    ).image
    found = np.array([result[:, cell].mean(axis=1) for cell in cells]) / deviation
    return found - np.median(found, axis=1, keepdims=True)


def test_spikes_of_five_standard_deviations_keep_half_their_height():
    fires = (np.arange(36) + 4 * np.arange(9)[:, None]) % 11 == 0
    found = traces(5.0 * fires)
    assert np.mean(found[fires] < 2.5) < 0.2
    assert found[~fires].std() < 0.8


def test_an_onset_keeps_its_step():
    starts = 6 + np.arange(9)[:, None]
    steps = np.diff(traces(10.0 * (np.arange(20) >= starts)))
    assert np.take_along_axis(steps, starts - 1, 1).mean() == pytest.approx(10, rel=0.15)


@pytest.mark.parametrize("size", [0, 2])
def test_a_fixed_pattern_is_measured_and_taken_out(size):
    rng = np.random.default_rng(2)
    clean = ndimage.gaussian_filter(movie(0, 12, 64), (0, 1.5, 1.5))
    frames = rng.normal(clean, 2) + rng.normal(0, size, (64, 64))
    settings = vtv.suggest(frames, time_axis=0)
    assert settings["fixed_pattern"] == (pytest.approx([size], rel=0.15) if size else None)
    if size:
        out, left = (vtv.restore(frames, **settings | {"fixed_pattern": s}) for s in ("auto", None))
        assert psnr(out.image, clean) > psnr(left.image, clean) + 3
        assert "fixed pattern of about" in out.report


def test_crowded_cells_are_no_fixed_pattern():
    y, x = np.indices((96, 96))
    counts = photons(np.array([6 + 20 * (np.hypot(y % 15 - 8, x % 15 - 9) < 4.5)] * 12))
    result = vtv.restore(counts, time_axis=0, lam=8, max_iter=5, fixed_pattern="auto")
    assert result.recipe["fixed_pattern"] is None

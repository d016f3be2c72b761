import ast
import json
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
import segyio
from scipy.signal import hilbert

from mpiseis import api
from mpiseis.formats.wavelet import write_wavelet
from mpiseis.signal.seabed import water_depth
from tests import lines
from tests.command import PART, in_this_process, mpiseis, sabotaged, samples, settings, stored
from tests.formats.shared import shared
from tests.lines import error, wavelet_error

STEPS = "Preparing", "Predicting the multiples", "Redatuming to the cable", "Imaging"
TITLES = "Trace edits", "Stacks", "Semblance", "Shot gathers", "Reflectivity", "by reciprocity"


@pytest.fixture(scope="module")
def unbroken(towed_job, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return folder, mpiseis("run", towed_job, *settings(folder), ranks=2)


def assert_same(folder, other, tolerance=1e-3):
    assert error(*(samples(f / "multiples.sgy") for f in (folder, other))) < tolerance
    assert error(*(stored(f, "image") for f in (folder, other))) < tolerance


def headers(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return [dict(header) for header in file.header]


def test_results_lie_on_the_inputs_traces_and_no_step_is_done_twice(towed_job, unbroken):
    (folder, log), given = unbroken, towed_job.parent / "line.sgy"
    assert headers(folder / "primaries.sgy") == headers(folder / "multiples.sgy") == headers(given)
    # After the direct wave, and beyond the nearest channel, whose modelling noise is mended.
    late = np.s_[np.array([header[37] < -60 for header in headers(given)]), 85:]
    both = samples(folder / "primaries.sgy") + samples(folder / "multiples.sgy")
    assert error(both[late], samples(given)[late]) < 0.01 < 0.3 < error(both, samples(given))
    with h5py.File(folder / "result.h5") as file:
        assert file["image"].shape == file["background"].shape == (len(file["z"]), len(file["x"]))
        assert file["wavelet/time"].shape == file["wavelet/samples"].shape
    assert stored(folder, "demultiple") == "division"
    assert "EPSI" not in log and all(step in log for step in STEPS)
    page = (folder / "report.html").read_text()
    assert all(title in page for title in TITLES)
    assert "Predicting the data" not in log and "Data fit" not in page


@pytest.fixture(scope="module")
def least_job(towed_job):
    (job := towed_job.with_name("least.toml")).write_text(
        'data.path = "line.sgy"\nrun.until = "primaries"'
    )
    return job


def test_a_path_alone_gives_the_seabed_and_a_verdict_and_both_survive_resuming(least_job, tmp_path):
    log, true = mpiseis("run", least_job, *settings(tmp_path), ranks=2), lines.towed().true
    verdict = log[log.index("Verdict: ") :]
    assert verdict.startswith("Verdict: good") and "EPSI" not in log
    assert (stored(tmp_path, "verdict"), stored(tmp_path, "demultiple")) == ("good", "division")
    depths = np.interp(stored(tmp_path, "seabed/x"), true.grid.x, water_depth(true))
    assert stored(tmp_path, "seabed/time") == pytest.approx(depths / 750, abs=0.008)
    stretches, fitted = stored(tmp_path, "stretches/x"), stored(tmp_path, "fit/x")
    assert len(stored(tmp_path, "stretches/grade")) == len(stretches) and stretches[-1] > fitted[-1]
    assert "Verdict: good" in (tmp_path / "report.html").read_text()
    first = samples(tmp_path / "multiples.sgy")
    for path in tmp_path.glob("checkpoint-run-multiples*"):
        path.unlink()
    again = mpiseis("run", least_job, "--resume", *settings(tmp_path))
    assert "Fitting the near traces: " not in again
    assert again.endswith(verdict)
    assert error(samples(tmp_path / "multiples.sgy"), first) < 1e-3


@pytest.mark.parametrize(("turned", "good"), [(0, True), (90, False)])
@pytest.mark.slow
def test_a_signature_drives_the_demultiple_and_a_wrong_one_is_not_called_good(
    least_job, tmp_path, turned, good
):
    wavelet = lines.towed().wavelet
    samples = (hilbert(np.gradient(wavelet.samples)) * np.exp(1j * np.radians(turned))).real
    samples += np.roll(samples, 8) * turned / 90
    write_wavelet(path := tmp_path / "gun.txt", replace(wavelet, samples=-50 * samples))
    mpiseis("run", least_job, *settings(tmp_path, f"wavelet.signature={path}"))
    found = api.Wavelet(*(stored(tmp_path, f"wavelet/{name}") for name in ("time", "samples")))
    assert (stored(tmp_path, "verdict") == "good") == (wavelet_error(found, wavelet) < 0.15) == good


def test_the_result_and_the_report_say_where_each_phases_time_went(unbroken):
    phases, lengths = (json.loads(stored(unbroken[0], name)) for name in ("phases_s", "timings_s"))
    assert {"Starting", "Checkpoints", *STEPS} <= phases.keys() == lengths.keys()
    assert all(sum(phases[name].values()) == pytest.approx(lengths[name]) for name in phases)
    assert min(phases["Imaging"][key] for key in ("working", "waiting", "communicating")) > 0
    page = (unbroken[0] / "report.html").read_text()
    assert all(f"<th>{name}</th>" in page for name in (*phases, "Writing", "Drawing the report"))


@pytest.mark.parametrize(
    ("place", "call", "ranks", "redone"),
    [
        ("returning", 1, 1, 0),
        ("predicting", 1, 3, 1),
        ("returning", 2, 1, 1),
        ("imaging", 10, 3, 3),
    ],
    ids=STEPS,
)
def test_a_run_killed_in_any_step_resumes_there_on_other_ranks(
    towed_job, unbroken, tmp_path, place, call, ranks, redone
):
    arguments = ["run", towed_job, *settings(tmp_path, "output.checkpoint_interval_s=0")]
    sabotaged("SIGKILL", 1, place, call, *arguments)
    log = mpiseis(*arguments, "--resume", ranks=ranks)
    assert [step for step in STEPS if f"{step}: " in log] == [STEPS[0], *STEPS[max(redone, 1) :]]
    assert_same(tmp_path, unbroken[0])


@pytest.mark.slow
def test_robust_epsi_killed_in_an_old_jobs_folder_goes_on_from_its_own_iterations(
    towed_job, unbroken, tmp_path
):
    (out := tmp_path / "out").mkdir()
    for path in unbroken[0].glob("checkpoint-*"):
        shutil.copy(path, out)
    keys = *PART, "output.checkpoint_interval_s=0", "epsi.method=robust", "epsi.iterations=16"
    sabotaged("SIGKILL", 1, "computing", 30, *(job := ["run", towed_job, *settings(out, *keys)]))
    log = mpiseis(*job, "--resume")
    assert "Resuming from" in log and "Robust EPSI: 1/" not in log and "Robust EPSI: " in log
    in_this_process(towed_job, tmp_path, *keys)
    assert error(*(samples(each / "multiples.sgy") for each in (out, tmp_path))) < 1e-3


@pytest.mark.slow
def test_a_velocity_given_later_adds_the_image_without_redoing_the_primaries(
    towed_job, unbroken, tmp_path
):
    job = tmp_path / "job.toml"
    job.write_text(f'data.path = "{towed_job.parent}/line.sgy"')
    assert "gentle structure" in mpiseis("run", job, *settings(tmp_path, "run.until=primaries"))
    assert not (tmp_path / "image.sgy").exists() and (tmp_path / "run-picks.txt").exists()
    log = mpiseis("run", towed_job, "--resume", *settings(tmp_path))
    assert [step for step in STEPS if f"{step}: " in log] == ["Preparing", "Imaging"]
    assert_same(tmp_path, unbroken[0])
    assert (tmp_path / "earlier/run-picks.txt").exists()


@pytest.mark.slow
def test_picks_by_cdp_serve_a_line_on_the_map_in_run_and_in_the_single_commands(
    towed_job, tmp_path
):
    """The line heads north from (500 km, 6000 km), and CDP 1000 is at its x = 0."""
    path, job = tmp_path / "line.sgy", tmp_path / "job.toml"
    path.write_bytes((towed_job.parent / "line.sgy").read_bytes())
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        for header in file.header:
            source, receiver = (header[byte] / abs(header[71]) for byte in (73, 81))
            north = {77: round(10 * (6e6 + source)), 85: round(10 * (6e6 + receiver))}
            cdp = 1000 + round((source + receiver) / 20 - 0.25)
            header.update({71: -10, 73: 5_000_000, 81: 5_000_000, 21: cdp} | north)
    (tmp_path / "v.txt").write_text("CDP 1040\n300 1650\n500 1850\nCDP 1100\n300 1650\n500 1950\n")
    keys = "model.refine = false\nimage = {frequencies = 3, sources = 2, iterations = 1}"
    job.write_text("\n".join(['data.path = "line.sgy"', 'model.picks = "v.txt"', keys]))
    assert "placed by CDP" in mpiseis("run", job, ranks=2)
    before, after, removed = (
        samples(tmp_path / f"out/stack-{name}.sgy") for name in ("input", "primaries", "multiples")
    )
    assert error(after + removed, before) < 1e-6 and 0.05 < error(after, before) < 0.7
    stack = headers(tmp_path / "out/stack-primaries.sgy")
    assert sum(header[33] for header in stack) > 0.9 * sum(h[29] == 1 for h in headers(path))
    for header in stack:
        assert header[181] / abs(header[71]) == 5e5
        assert header[185] / abs(header[71]) == pytest.approx(6e6 + 10 * (header[21] - 1000), abs=6)

    mpiseis("prepare", job, *settings(tmp_path / "one"))
    keys = f"data.path={tmp_path}/one/upgoing.sgy", f"wavelet.path={tmp_path}/out/result.h5"
    mpiseis("rtm", job, *settings(tmp_path / "one", *keys, "rtm.multiples=false"))
    speeds = []
    for folder, name in ("out", "image"), ("one", "rtm"):
        north, z = stored(tmp_path / folder, "northing"), stored(tmp_path / folder, "z")
        written = [h[185] / abs(h[71]) for h in headers(tmp_path / folder / f"{name}.sgy")]
        assert written == pytest.approx(north, abs=0.1)
        row = stored(tmp_path / folder, "background")[z.searchsorted(400)]
        speeds.append(np.interp([6e6 + 300, 6e6 + 700, 6e6 + 1100], north, row))
    assert speeds[0] == pytest.approx(speeds[1], rel=0.02) and np.diff(speeds[0]).min() > 50


def test_a_line_too_large_for_the_memory_is_worked_in_chunks_to_the_same_result(
    towed_job, unbroken, tmp_path
):
    log = mpiseis("run", towed_job, *settings(tmp_path, "solver.memory_gb=0.21"), ranks=2)
    assert "in scratch files" in log
    assert_same(tmp_path, unbroken[0], 1e-5)


@pytest.mark.slow
def test_a_part_is_tried_by_shots_offset_time_and_depth(towed_job, tmp_path):
    part = "data.shots=[21,50]", "data.max_offset_m=300", "data.last_time_s=0.8"
    mpiseis("run", towed_job, *settings(tmp_path, *part, "model.depths_m=[120,300]"), ranks=2)
    kept = [
        (header[9], header[37])
        for header in headers(towed_job.parent / "line.sgy")
        if 21 <= header[9] <= 50 and abs(header[37]) <= 300
    ]
    assert [(header[9], header[37]) for header in headers(tmp_path / "primaries.sgy")] == kept
    assert samples(tmp_path / "multiples.sgy").shape == (len(kept), 101)
    imaged = stored(tmp_path, "z")[stored(tmp_path, "image").any(axis=1)]
    assert (imaged[0], stored(tmp_path, "z")[-1]) == (120, 300)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("data.shots=[700,800]", "data.shots"),
        ("data.max_offset_m=10", "data.max_offset_m"),
        ("data.last_time_s=0.01", "data.last_time_s"),
        ("model.depths_m=[900,1200]", "model.depths_m"),
        ("model.origin_x_m=5000", "outside the model"),
        ("image.band_hz=[3,90]", "Nyquist"),
        ("model.picks=absent.txt", "absent.txt does not exist"),
    ],
)
def test_a_fault_in_any_steps_keys_is_refused_before_the_first_step(
    towed_job, tmp_path, override, message
):
    log = mpiseis("run", towed_job, *settings(tmp_path / "out", override), ranks=2, status=2)
    assert log.count("mpiseis: error") == 1 and message in log
    assert not (tmp_path / "out").exists()


def test_one_plan_covers_all_steps_and_makes_the_batch_script(towed_job):
    script = mpiseis("slurm", towed_job)
    assert f"mpiseis srun --requeue run {towed_job} --resume" in script
    assert all(f"Partition: {step}, " in script for step in ("preparing", "primaries", "image"))
    assert script.count("Peak memory") == 1


@pytest.mark.slow
def test_the_single_commands_write_all_pairs_if_asked_to(towed_job, tmp_path):
    for pairs in ("all", "band"):
        mpiseis("prepare", towed_job, *settings(tmp_path / pairs, f"output.pairs={pairs}"))
    every, band = (samples(tmp_path / pairs / "upgoing.sgy") for pairs in ("all", "band"))
    assert (len(every), len(band)) == (60 * 60, 60 * 59)
    assert np.array_equal(every[every.any(axis=1)], band[band.any(axis=1)])


@pytest.mark.slow
def test_the_single_commands_pass_on_how_long_the_source_rings(towed_job, tmp_path):
    mpiseis("prepare", towed_job, *settings(tmp_path, "prepare.signature_s=0.4"))
    keys = f"data.path={tmp_path}/upgoing.sgy", "epsi.iterations=5", "output.zero_phase=true"
    mpiseis("epsi", towed_job, *settings(tmp_path, *keys))
    assert stored(tmp_path, "wavelet/time")[-1] == pytest.approx(0.12 + 0.4, abs=0.03)
    plain, shaped = (samples(tmp_path / f"primaries{end}.sgy") for end in ("", "-zero-phase"))
    delay = np.abs(plain).argmax(axis=1) - np.abs(shaped).argmax(axis=1)
    assert np.median(delay[plain.any(axis=1)]) * 0.008 == pytest.approx(0.12, abs=0.02)


def test_traces_that_are_not_treated_pass_unchanged_and_are_counted(towed_job, tmp_path):
    keys = "data.min_offset_m=70", "run.until=primaries"
    log = mpiseis("run", towed_job, *settings(tmp_path, *keys, "output.zero_phase=true"))
    given = towed_job.parent / "line.sgy"
    left = np.array([header[29] == 2 or abs(header[37]) < 70 for header in headers(given)])
    assert f"{samples(given)[left].any(axis=1).sum()} live traces could not be treated" in log
    assert np.array_equal(samples(tmp_path / "primaries.sgy")[left], samples(given)[left])
    assert samples(given)[left].any() and not samples(tmp_path / "multiples.sgy")[left].any()
    assert np.array_equal(samples(tmp_path / "primaries-zero-phase.sgy").any(axis=1), ~left)


@pytest.mark.slow
def test_real_shots_lose_their_first_multiple_and_nothing_before_it(tmp_path):
    tool, job = [shared("viking/tiled.py")], tmp_path / "job.toml"
    mpiseis("write", tmp_path / "line.sgy", program=tool)
    job.write_text('data.path = "line.sgy"\nrun.until = "primaries"')
    (edit,) = (line for line in mpiseis("run", job).splitlines() if "Edited" in line)
    assert "off time by up to 0.3 ms" in edit  # as their seabed reflections are
    score = ast.literal_eval(mpiseis("score", tmp_path / "out/multiples.sgy", program=tool))
    assert score["leak"] <= 0.03 and score["quieter_db"] >= 7


@pytest.mark.slow
def test_a_real_record_that_no_model_fits_gets_the_seabed_at_which_it_rings(tmp_path):
    mpiseis("write", 32, tmp_path / "line.sgy", program=[shared("records/records.py")])
    with pytest.warns(api.ResultWarning, match="not to be trusted"):
        fit = api.fit_near_traces(api.read(tmp_path / "line.sgy"))
    assert fit.sea.seabed == pytest.approx(0.096, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [731, 9105])
def test_a_close_fit_is_not_overruled_by_a_method_that_gets_quieter_on_primaries(seed, tmp_path):
    mpiseis("shelf", tmp_path, "--vary", "--seed", seed, program=[shared("surveys.py")])
    (job := tmp_path / "job.toml").write_text('data.path = "recorded.sgy"\nrun.until = "primaries"')
    mpiseis("run", job)
    score = json.loads(mpiseis(tmp_path, tmp_path / "out", program=[shared("score_survey.py")]))
    assert score["removed_db"] >= 17


def test_info_takes_the_keys_of_data(towed_job):
    line = towed_job.parent / "line.sgy"
    assert "samples of 2 ms" in mpiseis("info", line, "--set", "data.interval_s=0.002")
    assert "only keys of [data]" in mpiseis("info", line, "--set", "image.seed=1", status=2)

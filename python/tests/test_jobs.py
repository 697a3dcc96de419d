"""Each job against the command, a recording or a closed form."""

import csv
import hashlib
import html
import pickle
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gridwave as gw
from gridwave import _keys


def test_transmit_gives_the_commands_samples_and_report(command):
    Path("in").write_bytes(b"hello")
    flags = "--scheme dvrb --bandwidth 2.5 --cell-id 7 --rate 5M --user lvrb:0-1 --user dvrb:20"
    report = command(f"tx --input in --output a.cf32 {flags} --set cell.repeats=1 --json")
    users = ["lvrb:0-1", "dvrb:20"]
    signal = gw.transmit(
        b"hello",
        scheme="dvrb",
        bandwidth=2.5,
        cell_id=7,
        rate=5e6,
        user=users,
        set=["cell.repeats=1"],
    )
    assert (signal.report, signal.rate, signal.samples.dtype) == (report, 5e6, np.complex64)
    assert signal.samples.tobytes() == Path("a.cf32").read_bytes()
    assert gw.receive(signal).payload == b"hello"


def test_a_released_recording_is_read_and_received_as_by_the_command(command, project):
    path = project / "captures/hello"
    report = command(f"rx {path} --output out --csv rows.csv --symbols-npy y.npy --json")
    result = gw.receive(path, arrays="symbols")
    assert (result.report, result.payload) == (report, Path("out").read_bytes())
    assert np.array_equal(result.symbols, np.load("y.npy"))
    rows = pd.read_csv("rows.csv")
    assert np.allclose(pd.DataFrame(result.measurements)[rows.columns], rows, atol=0.51)
    signal = gw.read_capture(path)
    raw = np.fromfile(path.with_suffix(".sigmf-data"), np.uint8)
    assert np.allclose(signal.samples.view(np.float32), (raw - 127.5) / 128, atol=1e-3)
    assert len(gw.read_capture(path, start=0.001, duration=0.01).samples) == 24_000
    assert gw.scan(signal).cells["radio_ppm"] == gw.scan(path).cells["radio_ppm"] == [-33.88]


@pytest.mark.filterwarnings("ignore::gridwave.Warning")
@pytest.mark.parametrize("name", ["complex.npy", "scipy.mat", "numpy.csv", "ramp.cs16.zst"])
def test_other_programs_files_hold_the_same_ramp(project, name):
    forms = project / "tests/data/forms"
    ramp = np.load(forms / "complex.npy")
    read = gw.read_capture(forms / name, rate="2M").samples
    assert np.allclose(read / abs(read).max(), ramp / abs(ramp).max(), atol=1e-3)


def test_an_array_is_searched_across_its_band():
    signal = gw.transmit(b"far", bandwidth=1.25, rate=8e6, offset=2e6, frames=3)
    result = gw.receive(signal.samples, rate="8M")
    assert result.payload == b"far"
    assert result.report["cfo_hz"] == pytest.approx(2e6, abs=10)


def test_the_arrays_show_the_channel_the_interference_and_the_bits():
    air = {"channel.snr_db": 25, "channel.echoes": [{"delay_us": 2, "gain_db": -6}]}
    air["channel.interferer"] = [{"kind": "carrier", "offset_hz": 1e6, "power_db": -12}]
    result = gw.receive(gw.transmit(frames=3, set=air), arrays=True)
    assert result.symbols.shape == result.snr.shape == result.interference.shape == (60, 7, 300)
    hz = 15e3 * np.r_[-150:0, 1:151]
    expected = abs(1 + 10 ** (-6 / 20) * np.exp(-2j * np.pi * hz * 2e-6))
    assert np.corrcoef(abs(result.channel).mean(axis=0), expected)[0, 1] > 0.99
    assert abs(hz[result.interference.mean(axis=(0, 1)).argmax()] - 1e6) < 100e3
    block = result.blocks[5]
    format = gw.turbo.Format.for_bins(block.mcs, len(block.bins))
    assert gw.turbo.Decoder().decode(format, block.soft_bits) == (block.data.tobytes(), True)
    with pytest.raises(gw.Error, match="arrays="):
        _ = gw.receive(gw.transmit(frames=1)).symbols


def test_lte_gives_what_srsran_sent(project):
    folder = project / "tests/data/lte"
    sent = next(csv.DictReader((folder / "sent.csv").read_text().splitlines()))
    result = gw.lte(gw.read_capture(folder / sent["capture"]), rnti=0x4601)
    assert result.success and result.report["sib1"]["plmns"] == ["001-01"]
    assert hashlib.sha256(result.payload).hexdigest() == sent["sha256"]
    assert sent["sib1"] in result._repr_html_()


def test_the_channel_is_measured_and_a_capture_is_read_at_any_rate():
    signal = gw.transmit(frames=4)
    heard = gw.receive(signal.samples + 0.5 * np.roll(signal.samples, 10), rate=signal.rate)
    assert np.allclose(heard.paths["delay_us"], [0, 10 / 7.68], atol=0.02)
    delays_us, powers_db = heard.delay_profile.values()
    assert abs(delays_us[powers_db.argmax()]) < 0.1 and heard.power_dbfs < 0
    shifts_hz, powers_db = heard.doppler_spectrum.values()
    assert shifts_hz[powers_db.argmax()] == pytest.approx(0, abs=5)
    np.save("slow.npy", signal.samples[:100])
    assert gw.read_capture("slow.npy", rate=48e3).rate == 48e3


def test_studies_give_the_commands_reports(command):
    grid = gw.grid("paper-d", subframe=0)
    assert grid.report == command("grid paper-d --subframe 0 --json")
    assert (grid.owners == gw.Grid.UNUSED).sum() == grid.report["unused_bins"]
    assert gw.grid(bandwidth=10).owners.shape == (7, 600)
    counted = gw.collisions(neighbours=range(1, 4), load=0.5).report
    assert counted == command("collisions --neighbours 1-3 --load 0.5 --json")
    simulated = gw.simulate(bandwidth=1.25, snr=np.array([-3, 6]), blocks=100)
    expected = command("sim --bandwidth 1.25 --snr [-3,6] --blocks 100 --checkpoint c --json")
    assert simulated.report["points"] == expected["points"]
    assert list(pd.DataFrame(simulated.points)["bler"]) == [1, 0]
    swept = gw.simulate(bandwidth=1.25, sweep=("cell.id", "1:1:2"), snr=9, blocks=20)
    assert (swept.points["value"], swept.points["snr_db"]) == ([1, 2], [9, 9])
    ran = gw.run({"cell": {"bandwidth": 1.25}, "rx": {}}, set={"tx.frames": 2})
    assert ran.success and ran.report["rx"]["users"][0]["blocks_ok"] == 38
    assert len(gw.run("loopback").report["rx"]["users"]) == 3


@pytest.mark.parametrize(
    ("name", "known", "own"),
    [
        ("tx", _keys.Transmit, ""),
        ("rx", _keys.Receive, ""),
        ("scan", _keys.Scan, ""),
        ("lte", _keys.Lte, ""),
        ("grid", _keys.Cell, "subframe output"),
        ("sim", _keys.Simulate, "snr sweep threads shard merge checkpoint output"),
    ],
)
def test_every_flag_is_a_keyword(command, name, known, own):
    flags = re.findall(r"^ +(?:-\w, )?--([\w-]+)", command(f"{name} --help"), re.MULTILINE)
    others = {flag.replace("-", "_") for flag in flags} - set(_keys.keys_of(known))
    assert others - {"json", "force", "help", "set", "monitor"} == set(own.split())


def test_results_draw_themselves():
    assert gw.grid()._repr_svg_().startswith("<svg")
    assert "<svg" in gw.simulate(bandwidth=1.25, snr=5, blocks=20)._repr_html_()
    result = gw.receive(gw.transmit(b"x"), output="once")
    Path("once").unlink()
    assert "Channel response" in html.unescape(result._repr_html_())
    assert "SNR" in repr(result) and not Path("once").exists()


def test_the_command_has_its_exit_statuses(command):
    assert command("--version").split() == ["gridwave", gw.__version__]
    command("rx", status=2)
    assert "nowhere" in command("rx nowhere --json", status=2)["error"]["message"]


@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        ("plot_capture", "digest good"),
        ("compare_mapping", "paper B"),
        ("own_channel", "arrived"),
        ("scheduled_link", "100 packets"),
    ],
)
def test_examples(project, capsys, monkeypatch, name, phrase):
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(project / f"python/examples/{name}.py")
    assert phrase in capsys.readouterr().out


def test_every_result_and_error_can_be_pickled(project):
    signal = gw.transmit(b"hello", bandwidth=1.25)
    with pytest.raises(gw.Error) as refusal:
        gw.transmit(bandwidth=7)
    for result in [
        signal,
        gw.receive(signal, arrays=True),
        gw.Receiver(signal.rate).push(signal.samples),
        gw.scan(signal),
        gw.lte(project / "tests/data/lte/fdd-4-ports_1.92Msps.cs8.xz"),
        gw.grid(),
        gw.simulate(bandwidth=1.25, snr=5, blocks=20),
        refusal.value,
    ]:
        copy = pickle.loads(pickle.dumps(result))
        assert repr(copy) == repr(result) and vars(copy).keys() == vars(result).keys()
    copy = pickle.loads(pickle.dumps(gw.receive(signal, arrays=True)))
    assert copy.payload == b"hello" and copy.symbols.shape == (20, 7, 75)

"""The streams and the parts, against outside vectors and numpy."""

import csv

import numpy as np
import pytest

import gridwave as gw


def test_streams_give_what_the_jobs_give_however_they_are_cut():
    message = np.random.default_rng(1).bytes(3000)
    signal = gw.transmit(message, bandwidth=1.25)
    transmitter = gw.Transmitter(message, bandwidth=1.25)
    receiver = gw.Receiver(transmitter.rate, arrays="channel")
    pieces = [transmitter.pull(count) for count in (0, 1, 777, len(signal.samples) - 778)]
    assert transmitter.is_done and np.array_equal(np.concatenate(pieces), signal.samples)
    parts = [*map(receiver.push, pieces), receiver.finish()]
    assert b"".join(part.payload for part in parts) == message and receiver.is_complete
    channel = np.concatenate([part.channel for part in parts if part.channel.size])
    assert np.array_equal(channel, gw.receive(signal, arrays="channel").channel)
    with pytest.raises(gw.Error, match="finished"):
        receiver.push(pieces[1])


def test_the_turbo_chain_gives_srsrans_bits(project):
    rows = list(csv.reader((project / "tests/data/turbo-chain-vectors.csv").read_text().split()))
    for bits, order, count, version, payload, coded in rows[1:]:
        modulation = {"2": "qpsk", "4": "16qam", "6": "64qam"}[order]
        format = gw.turbo.Format(int(bits) // 8, int(count), modulation)
        made = format.encode(bytes.fromhex(payload), int(version))
        assert np.packbits(made).tobytes().hex() == coded


def test_two_transmissions_decode_together_where_one_does_not():
    format = gw.turbo.Format.for_bins("16qam-3/4", 400)
    payload = bytes(range(format.payload_bytes))
    noise = np.random.default_rng(1).standard_normal((2, 800)).view(complex) * 0.3
    decoder = gw.turbo.Decoder()
    outcomes = []
    for version, own in zip((0, 2), noise):
        heard = gw.qam.modulate(format.encode(payload, version), "16qam") + own
        soft = gw.qam.soft_bits(heard, "16qam", 1 / 0.18)
        outcomes.append(decoder.decode(format, soft, version, combine=version > 0))
    assert not outcomes[0][1] and outcomes[1] == (payload, True)


def test_qam_has_the_standards_points():
    points = gw.qam.modulate([0, 0, 0, 1, 1, 1, 1, 0], "16qam") * np.sqrt(10)
    assert np.allclose(points, [1 + 3j, -3 - 1j])


def test_ofdm_is_numpys_inverse_fft_and_the_mapper_fills_the_grids_bins():
    flags = {"bandwidth": 2.5, "user": ["pattern:0-1", "pattern:5"]}
    plan = gw.Plan(**flags)
    symbols = [np.full(len(bins), value) for bins, value in zip(plan.bins, (1, 1j))]
    grid = plan.map(symbols)
    owners = gw.grid(**flags).owners
    assert np.array_equal(grid, (owners == 0) + 1j * (owners == 1))
    assert all(map(np.array_equal, plan.demap(grid), symbols))
    ofdm = gw.Ofdm(2.5)
    samples = ofdm.modulate([grid, 2 * grid])
    body = np.fft.fft(samples[20 + 274 :][:256])[np.r_[-75:0, 1:76]]
    assert np.allclose(body / abs(body).max(), grid[1], atol=1e-5)
    assert np.allclose(ofdm.demodulate(samples), [grid, 2 * grid], atol=1e-5)


def test_the_channel_turns_and_adds_noise_as_told():
    turned = gw.Channel(bandwidth=1.25, cfo_hz=1000).apply(np.ones(1920, complex))
    assert np.allclose(turned / turned[0], np.exp(2j * np.pi * np.arange(1920) / 1920), atol=1e-3)
    noise = gw.Channel(bandwidth=1.25, snr=0).apply(np.zeros(600_000, complex))
    assert np.mean(abs(noise) ** 2) == pytest.approx(10**-1.5 * 128 / 75, rel=0.01)
    with pytest.raises(gw.Error, match="snr_db"):
        gw.Channel(snr_bd=3)


def test_files_sent_in_a_row_all_arrive_and_a_damaged_one_is_no_success():
    files = [b"first", b"first", bytes(5000), b"", b"last"]
    transmitter = gw.Transmitter(bandwidth=1.25)
    for file in files:
        transmitter.send(file)
    samples = transmitter.pull(200_000)
    assert transmitter.is_done and transmitter.report["users"][0]["bytes"] == 5014

    def receive(samples):
        receiver = gw.Receiver(transmitter.rate)
        payload = receiver.push(samples).payload
        last = receiver.finish()
        return payload + last.payload, last

    payload, last = receive(samples)
    assert payload == b"".join(files) and last.success
    samples[50_000:53_000] = 0
    with pytest.warns(gw.Warning):
        payload, last = receive(samples)
    assert payload.startswith(b"firstfirst") and payload.endswith(b"last") and not last.success

"""Keywords and their keys. `src/config/tests.rs` writes this file from the table of keys."""

import os
from typing import Annotated, Any, TypedDict

Path = str | os.PathLike[str]
# These are text even if they look like numbers.
TEXTS = {
    "annotations",
    "antenna",
    "channel_npy",
    "clock_source",
    "csv",
    "device",
    "input",
    "output",
    "output_dir",
    "pcap",
    "record",
    "report",
    "stream_args",
    "symbols_npy",
    "table",
    "time_source",
}


class Cell(TypedDict, total=False):
    bandwidth: Annotated[float | str | None, "cell.bandwidth"]
    """In MHz: 1.25, 2.5, 5, 10, 15 or 20."""
    cell_id: Annotated[int | None, "cell.id"]
    """The cell's id, from 0 to 503."""
    cp: Annotated[str | None, "cell.cp"]
    """Cyclic prefix: short or long."""
    pilots: Annotated[str | None, "cell.pilots"]
    """Pilot layout: tdm, or under drch-lrch either fdm or scattered."""
    mcs: Annotated[str | None, "cell.mcs"]
    """Modulation and code rate, from qpsk-1/8 to 64qam-5/6. The modulation is `qpsk`, `16qam` or `64qam`, and the rate's denominator divides 240."""
    air_format: Annotated[int | None, "cell.air_format"]
    """3 serves best beside other cells, and under link adaptation. Older receivers need 2. With 2, a cell that needs nothing newer sends [format 1](air-interface.md). `sim` and `sweep` use 3 unless this is given."""


class Tx(TypedDict, total=False):
    input: Annotated[Path | None, "tx.input"]
    """The first user's payload: a file, - for [standard input](live.md), or [packets](links.md#packets) from udp://HOST:PORT or tun:NAME."""
    output: Annotated[Path | None, "tx.output"]
    """Where the samples go: a [capture](receiver.md#file-forms) such as .sigmf-data, .wav, .cf32 or .cs8; - for standard output; or [a socket](live.md#zeromq) such as zmq-push:tcp://127.0.0.1:5555."""
    frames: Annotated[int | None, "tx.frames"]
    """Frames of 10 ms to send."""
    duration: Annotated[float | None, "tx.duration"]
    """The same in seconds."""
    repeat: Annotated[bool | None, "tx.repeat"]
    """Send the input in a loop, so that a receiver can fill its holes. Writing to a file then needs a length."""
    realtime: Annotated[bool | None, "tx.realtime"]
    """Pace a pipe, file, socket or loopback by the clock, as a radio would."""
    rate: Annotated[float | str | None, "tx.rate"]
    """Any sample rate that holds the cell, such as 10M."""
    format: Annotated[str | None, "tx.format"]
    """cf32, cf64, cs32, cs16, cs8 or cu8."""
    frequency: Annotated[float | str | None, "tx.frequency"]
    """The cell's centre on a radio, or the centre in a recording's metadata."""
    offset: Annotated[float | str | None, "tx.offset"]
    """Put the cell this far above the centre. SigMF metadata keeps it for `rx`."""
    channel: Annotated[int | None, "tx.channel"]
    """One of a radio's channels."""
    time_source: Annotated[str | None, "tx.time_source"]
    """Where a radio gets its pulse in each second from, such as external or gpsdo."""
    feedback: Annotated[str | None, "tx.feedback"]
    """Listen for the receivers' [reports](links.md#feedback) at udp://HOST:PORT, and schedule by them."""
    device: Annotated[str | None, "tx.device"]
    """SoapySDR's arguments, such as driver=hackrf or driver=uhd,serial=31A. It replaces `tx.output` or `rx.input`, and needs a `frequency`."""
    gain: Annotated[Any | None, "tx.gain"]
    """In dB: overall, or by element as in LNA=24,VGA=20. A receiver also takes auto."""
    antenna: Annotated[str | None, "tx.antenna"]
    """The port, such as TX/RX or RX2."""
    filter: Annotated[float | str | None, "tx.filter"]
    """The analogue filter's width."""
    clock_source: Annotated[str | None, "tx.clock_source"]
    """Such as external or gpsdo. A reference must lock within 2 s, if the driver can tell."""
    ppm: Annotated[float | None, "tx.ppm"]
    """The radio's own error, as [`scan`](receiver.md#listing-cells) reports it on an LTE cell."""
    stream_args: Annotated[str | None, "tx.stream_args"]
    """For the driver's stream, such as WIRE=sc8."""


class Capture(TypedDict, total=False):
    rate: Annotated[float | str | None, "rx.rate"]
    """Sample rate, such as 7.68M."""
    format: Annotated[str | None, "rx.format"]
    """cf32, cf64, cs32, cs16, cs8 or cu8."""
    frequency: Annotated[float | str | None, "rx.frequency"]
    """The cell's centre on a radio, or a capture's centre."""
    channel: Annotated[Any | None, "rx.channel"]
    """One of a radio's or a recording's channels, or several as [antennas](antennas.md): 0,1 or all."""
    start: Annotated[float | None, "rx.start"]
    """Begin this many seconds into a capture."""
    duration: Annotated[float | None, "rx.duration"]
    """Stop after this many seconds of signal."""


class Search(TypedDict, total=False):
    offset: Annotated[float | str | None, "rx.offset"]
    """How far above the centre the cell lies."""
    cfo_range: Annotated[float | str | None, "rx.cfo_range"]
    """How far from there to search. It may be up to 20 MHz. Without it, a file may be [searched whole](receiver.md#where-it-searches)."""
    cell_id: Annotated[int | None, "rx.cell_id"]
    """Take only this cell."""
    combining: Annotated[str | None, "rx.combining"]
    """For several antennas: irc rejects interference, and mrc does not."""


class Input(TypedDict, total=False):
    rate: Annotated[float | str | None, "rx.rate"]
    """Sample rate, such as 7.68M."""
    format: Annotated[str | None, "rx.format"]
    """cf32, cf64, cs32, cs16, cs8 or cu8."""
    frequency: Annotated[float | str | None, "rx.frequency"]
    """The cell's centre on a radio, or a capture's centre."""
    channel: Annotated[Any | None, "rx.channel"]
    """One of a radio's or a recording's channels, or several as [antennas](antennas.md): 0,1 or all."""
    start: Annotated[float | None, "rx.start"]
    """Begin this many seconds into a capture."""
    duration: Annotated[float | None, "rx.duration"]
    """Stop after this many seconds of signal."""
    offset: Annotated[float | str | None, "rx.offset"]
    """How far above the centre the cell lies."""
    cfo_range: Annotated[float | str | None, "rx.cfo_range"]
    """How far from there to search. It may be up to 20 MHz. Without it, a file may be [searched whole](receiver.md#where-it-searches)."""
    cell_id: Annotated[int | None, "rx.cell_id"]
    """Take only this cell."""
    combining: Annotated[str | None, "rx.combining"]
    """For several antennas: irc rejects interference, and mrc does not."""
    bandwidth: Annotated[float | str | None, "rx.bandwidth"]
    """The widest cell that a radio is set for, in MHz."""
    device: Annotated[str | None, "rx.device"]
    """SoapySDR's arguments, such as driver=hackrf or driver=uhd,serial=31A. It replaces `tx.output` or `rx.input`, and needs a `frequency`."""
    gain: Annotated[Any | None, "rx.gain"]
    """In dB: overall, or by element as in LNA=24,VGA=20. A receiver also takes auto."""
    antenna: Annotated[str | None, "rx.antenna"]
    """The port, such as TX/RX or RX2."""
    filter: Annotated[float | str | None, "rx.filter"]
    """The analogue filter's width."""
    clock_source: Annotated[str | None, "rx.clock_source"]
    """Such as external or gpsdo. A reference must lock within 2 s, if the driver can tell."""
    ppm: Annotated[float | None, "rx.ppm"]
    """The radio's own error, as [`scan`](receiver.md#listing-cells) reports it on an LTE cell."""
    stream_args: Annotated[str | None, "rx.stream_args"]
    """For the driver's stream, such as WIRE=sc8."""


class UserChoice(TypedDict, total=False):
    user: Annotated[int | None, "rx.user"]
    """The id of the user whose payload is wanted."""
    only: Annotated[bool | None, "rx.only"]
    """Decode that user alone."""
    table: Annotated[Path | None, "rx.table"]
    """The transmitter's file, for a cell with [`--scheme table`](schemes.md#table)."""


class Own(TypedDict, total=False):
    output: Annotated[Path | None, "rx.output"]
    """Where the payload goes, or of several files the first whole one; - for standard output; or [packets](links.md#packets) to udp://HOST:PORT or tun:NAME."""
    output_dir: Annotated[Path | None, "rx.output_dir"]
    """Write [every file of every user](receiver.md#received-files) into this folder."""
    user: Annotated[int | None, "rx.user"]
    """The id of the user whose payload is wanted."""
    only: Annotated[bool | None, "rx.only"]
    """Decode that user alone."""
    table: Annotated[Path | None, "rx.table"]
    """The transmitter's file, for a cell with [`--scheme table`](schemes.md#table)."""
    feedback: Annotated[str | None, "rx.feedback"]
    """Send [reports](links.md#feedback) to the transmitter at udp://HOST:PORT."""
    report: Annotated[Path | None, "rx.report"]
    """Write [a page](receiver.md#the-report-page-and-exports) of plots and warnings; it helps most when nothing decodes."""
    csv: Annotated[Path | None, "rx.csv"]
    """Write the measurements of each 0.5 ms."""
    channel_npy: Annotated[Path | None, "rx.channel_npy"]
    """Write the [channel estimates](channel.md#exports) of each 0.5 ms, as rows of subcarriers."""
    symbols_npy: Annotated[Path | None, "rx.symbols_npy"]
    """Write the equalized bins, as subframes × symbols × subcarriers."""
    annotations: Annotated[Path | None, "rx.annotations"]
    """Write SigMF metadata that marks the frames found."""
    record: Annotated[Path | None, "rx.record"]
    """[Save the raw samples](radios.md#recording-and-monitoring) as SigMF while decoding."""


class Scan(TypedDict, total=False):
    whole_band: Annotated[bool | None, "rx.whole_band"]
    """Make `scan` list every cell in the band, even if there is one near the centre."""
    to: Annotated[float | str | None, "rx.to"]
    """Make `scan` step a radio from `frequency` up to here."""


class Lte(TypedDict, total=False):
    rnti: Annotated[int | None, "rx.rnti"]
    """Make [`lte`](lte.md) also decode this one identity's data, such as 0x1234."""
    output: Annotated[Path | None, "rx.output"]
    """Write that identity's good blocks, one after another; - for standard output."""
    pcap: Annotated[Path | None, "rx.pcap"]
    """Write LTE's messages for Wireshark; - for standard output."""
    csv: Annotated[Path | None, "rx.csv"]
    """Write the measurements of each 0.5 ms."""
    channel_npy: Annotated[Path | None, "rx.channel_npy"]
    """Write the [channel estimates](channel.md#exports) of each 0.5 ms, as rows of subcarriers."""
    report: Annotated[Path | None, "rx.report"]
    """Write [a page](receiver.md#the-report-page-and-exports) of plots and warnings; it helps most when nothing decodes."""
    record: Annotated[Path | None, "rx.record"]
    """[Save the raw samples](radios.md#recording-and-monitoring) as SigMF while decoding."""


class Fading(TypedDict, total=False):
    channel: Annotated[str | None, "channel.model"]
    """awgn, or Rayleigh fading: flat, epa, eva, etu, ped-b, veh-a or tu6."""
    doppler: Annotated[float | str | None, "channel.doppler_hz"]
    """The fading's Doppler frequency, up to 2000 Hz. Echoes fade only if it is given."""
    antennas: Annotated[int | None, "channel.antennas"]
    """The receiver's [antennas](antennas.md), from 1 to 4."""


class Channel(TypedDict, total=False):
    carrier_leak_db: Annotated[float | None, "channel.carrier_leak_db"]
    """The sender's oscillator, at the centre of the samples, relative to a full cell."""
    amplifier_db: Annotated[float | None, "channel.amplifier_db"]
    """Where the sender's amplifier saturates, above a full cell's power. It follows Rapp's model with a smoothness of 2."""
    delay_us: Annotated[float | None, "channel.delay_us"]
    """Up to 60 s, fractions of a sample included."""
    model: Annotated[str | None, "channel.model"]
    """awgn, or Rayleigh fading: flat, epa, eva, etu, ped-b, veh-a or tu6."""
    echoes: Annotated[Any | None, "channel.echoes"]
    """In place of a model: up to 32 paths after a direct one, each with `delay_us` (1; up to 100), `gain_db` (−6) and `phase_deg` (0)."""
    doppler_hz: Annotated[float | str | None, "channel.doppler_hz"]
    """The fading's Doppler frequency, up to 2000 Hz. Echoes fade only if it is given."""
    speed_kmh: Annotated[float | None, "channel.speed_kmh"]
    """The same as a speed."""
    carrier_hz: Annotated[float | str | None, "channel.carrier_hz"]
    """Turns the speed into a Doppler frequency."""
    antennas: Annotated[int | None, "channel.antennas"]
    """The receiver's [antennas](antennas.md), from 1 to 4."""
    correlation: Annotated[float | None, "channel.correlation"]
    """That of the fading at neighbouring antennas, from 0 to 1."""
    neighbour: Annotated[Any | None, "channel.neighbour"]
    """Up to 18 other cells; see below."""
    sir_db: Annotated[float | None, "channel.sir_db"]
    """Scales the neighbours so that their `power_db` sum to this far below the cell."""
    interferer: Annotated[Any | None, "channel.interferer"]
    """Up to 32 signals that are not cells; see below."""
    clock_ppm: Annotated[float | None, "channel.clock_ppm"]
    """Sample clock error, within ±1000."""
    snr_db: Annotated[float | None, "channel.snr_db"]
    """At each antenna, from −60 to 200."""
    cfo_hz: Annotated[float | str | None, "channel.cfo_hz"]
    """Carrier frequency offset."""
    cfo_drift_hz_per_s: Annotated[float | None, "channel.cfo_drift_hz_per_s"]
    """The drift of that offset."""
    cfo_step_hz: Annotated[float | str | None, "channel.cfo_step_hz"]
    """A step of that offset."""
    cfo_step_s: Annotated[float | None, "channel.cfo_step_s"]
    """The time of the step."""
    linewidth_hz: Annotated[float | str | None, "channel.linewidth_hz"]
    """Phase noise, up to 10 kHz."""
    iq_gain_db: Annotated[float | None, "channel.iq_gain_db"]
    """I/Q imbalance in gain, within ±10."""
    iq_phase_deg: Annotated[float | None, "channel.iq_phase_deg"]
    """I/Q imbalance in phase, within ±45."""
    dc_db: Annotated[float | None, "channel.dc_db"]
    """A DC spike, relative to a full cell's RMS level."""
    clip_db: Annotated[float | None, "channel.clip_db"]
    """Where I and Q clip, relative to a full cell's RMS level."""
    bits: Annotated[int | None, "channel.bits"]
    """The converter's width, from 1 to 24."""
    swap_iq: Annotated[bool | None, "channel.swap_iq"]
    """Exchanges I and Q."""
    seed: Annotated[int | None, "channel.seed"]
    """Picks the noise, the fading and the neighbours' resources."""
    layout: Annotated[str | None, "channel.layout"]
    """`case1` has sites 500 m apart, and `case3` 1732 m."""
    load: Annotated[float | None, "channel.load"]
    """The share of its resources that every sector uses. A scheduler keeps the cell itself to it too."""
    real_neighbours: Annotated[int | None, "channel.real_neighbours"]
    """This many of a user's strongest are real signals, with their own fading and delay. The rest are noise, in proportion to the load."""
    broadcast: Annotated[bool | None, "channel.broadcast"]
    """Every site [sends the same signal](cells.md#broadcast), so there are no neighbours."""


class Point(TypedDict, total=False):
    receiver: Annotated[str | None, "sim.receiver"]
    """real, perfect-sync or perfect-channel. The second has no timing or frequency error, and the third knows the channel too."""
    errors: Annotated[int | None, "sim.errors"]
    """End a point at this many block errors."""
    blocks: Annotated[int | None, "sim.blocks"]
    """End a point at this many blocks, once it has had its fewest drops."""

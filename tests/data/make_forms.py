"""Has other programs write one known ramp into `forms/`. See README.md for what it needs."""

import subprocess
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gr
from scipy import io

FOLDER = Path(__file__).parent / "forms"
RATE_HZ = 1.92e6
N = np.arange(200)
WHOLE = N % 100 - 50 + 1j * (N % 7)
RAMP = (WHOLE / 128).astype(np.complex64)
SHORTS = np.c_[WHOLE.real * 256, WHOLE.imag * 256].astype(np.int16)


def tag(offset, key, value):
    return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F})


def time_tag(offset, samples):
    return tag(offset, "rx_time", pmt.make_tuple(pmt.from_uint64(1700000000), pmt.from_double(samples / RATE_HZ)))


def meta_file(name, is_detached):
    """As a USRP's source tags it: a retune at sample 100, and 30 samples lost before 150."""
    tags = [
        time_tag(0, 0),
        tag(0, "rx_freq", pmt.from_double(915e6)),
        tag(100, "rx_freq", pmt.from_double(916e6)),
        time_tag(150, 180),
    ]
    if is_detached:
        source = blocks.vector_source_s(SHORTS.ravel().tolist(), False, 2, tags)
        item = 4, blocks.GR_FILE_SHORT
    else:
        source = blocks.vector_source_c(RAMP.tolist(), False, 1, tags)
        item = 8, blocks.GR_FILE_FLOAT
    sink = blocks.file_meta_sink(item[0], str(FOLDER / name), RATE_HZ, 1, item[1], True, 64, pmt.make_dict(), is_detached)
    graph = gr.top_block()
    graph.connect(source, sink)
    graph.run()
    sink.close()


FOLDER.mkdir(exist_ok=True)
meta_file("gnu-radio-inline.dat", False)
meta_file("gnu-radio-detached.dat", True)

np.save(FOLDER / "complex.npy", RAMP)
np.save(FOLDER / "big-endian-column.npy", RAMP.astype(">c16")[:, None])
np.save(FOLDER / "columns.npy", SHORTS)
np.save(FOLDER / "rows.npy", np.array([RAMP.real, RAMP.imag]))
np.save(FOLDER / "fortran.npy", np.asfortranarray(SHORTS))
np.save(FOLDER / "records.npy", SHORTS.view([("re", "<i2"), ("im", "<i2")]).ravel())
np.save(FOLDER / "two-channel-columns.npy", np.c_[0 * RAMP, RAMP])
np.save(FOLDER / "two-channel-rows.npy", np.array([0 * RAMP, RAMP]))
np.savetxt(FOLDER / "numpy.csv", RAMP, fmt="(%.7f%+.7fj)")

io.savemat(FOLDER / "scipy.mat", {"note": "text", "x": RAMP, "Fs": int(RATE_HZ), "s": {"a": 1}}, do_compression=True)
io.savemat(FOLDER / "scipy-v4.mat", {"note": "text", "x": RAMP, "Fs": RATE_HZ}, format="4")
io.savemat(FOLDER / "two-vectors.mat", {"I": SHORTS[:, 0], "Q": SHORTS[:, 1], "XDelta": 1 / RATE_HZ})
OCTAVE = """n = (0:199)'; x = complex(mod(n, 100) - 50, mod(n, 7)) / 128; fs = 1.92e6; fc = 915e6;
save -v7 octave-v7.mat x fs fc; iq = int16(32768 * [real(x) imag(x)]); save -v6 octave-v6.mat fs iq;
dlmwrite('octave.csv', x);"""
subprocess.run(["octave-cli", "--eval", OCTAVE], cwd=FOLDER, check=True)

for tool, extension in ("zstd", "zst"), ("xz", "xz"), ("gzip", "gz"):
    packed = subprocess.run([tool], input=SHORTS.tobytes(), capture_output=True, check=True).stdout
    (FOLDER / f"ramp.cs16.{extension}").write_bytes(packed)

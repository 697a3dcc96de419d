"""Decodes a capture and plots it. Without a capture's name, it makes one.

python plot_capture.py [CAPTURE]
"""

import sys
from importlib.util import find_spec

import numpy as np

import gridwave as gw

if len(sys.argv) > 1:
    capture = sys.argv[1]
else:
    capture = "example.sigmf-data"
    air = {"channel.model": "eva", "channel.snr_db": 25, "channel.cfo_hz": 3e3}
    gw.transmit(b"hello " * 5000, mcs="16qam-1/2", output=capture, force=True, set=air)

result = gw.receive(gw.read_capture(capture), arrays=True, report="capture.html", force=True)
print(result)
print("Wrote capture.html")

if result.success and find_spec("matplotlib"):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 3.5), layout="constrained")
    points, response, snr = (figure.add_subplot(1, 3, place) for place in (1, 2, 3))
    block = result.blocks[len(result.blocks) // 2]
    symbols = result.symbols[block.row].ravel()[block.bins]
    points.plot(symbols.real, symbols.imag, ".", markersize=2)
    points.set(title=f"One block of {block.mcs}", aspect="equal")
    response.imshow(20 * np.log10(abs(result.channel)), aspect="auto")
    response.set(title="Channel, dB", xlabel="subcarrier", ylabel="subframe")
    snr.plot(1e3 * result.measurements["time_s"], result.measurements["snr_db"])
    snr.set(title="SNR, dB", xlabel="ms")
    figure.savefig("capture.png")
    print("Wrote capture.png")

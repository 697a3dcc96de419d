"""Puts a channel of one's own between the two ends, a millisecond at a time."""

import numpy as np

import gridwave as gw

ECHO = np.array([1, 0, 0, 0, 0.4j])
OFFSET_HZ = 2500
NOISE = 0.02

random = np.random.default_rng(1)
message = random.bytes(50_000)
transmitter = gw.Transmitter(message, scheme="dvrb", mcs="16qam-1/2")
receiver = gw.Receiver(transmitter.rate)
count = round(transmitter.rate / 1000)

heard = b""
start = 0
tail = np.zeros(len(ECHO) - 1, np.complex64)
while not transmitter.is_done:
    sent = np.concatenate([tail, transmitter.pull(count)])
    tail = sent[count:]
    turn = np.exp(2j * np.pi * OFFSET_HZ * np.arange(start, start + count) / transmitter.rate)
    noise = NOISE * (random.standard_normal(count) + 1j * random.standard_normal(count))
    heard += receiver.push(np.convolve(sent, ECHO, "valid") * turn + noise).payload
    start += count

last = receiver.finish()
print(last)
if heard + last.payload != message:
    raise SystemExit("The message was damaged.")
print(f"All {len(message)} bytes arrived.")

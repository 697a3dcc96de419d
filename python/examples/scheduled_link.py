"""Runs a scheduled cell, and carries its packets and reports by hand, a millisecond at a time."""

import gridwave as gw

scheduler = {"link_adaptation": True, "transmissions": 4}
transmitter = gw.Transmitter(bandwidth=1.25, scheduler=scheduler)
channel = gw.Channel(bandwidth=1.25, model="epa", snr_db=15)
terminal = gw.Terminal(transmitter.rate, user=0)

sent = [bytes([number]) * 200 for number in range(100)]
heard: list[bytes] = []
for millisecond in range(400):
    # The terminal can report only once it has found the cell, so the packets begin after that.
    if 0 <= millisecond - 100 < len(sent):
        transmitter.send_packet(sent[millisecond - 100])
    heard += terminal.push(channel.apply(transmitter.pull(round(transmitter.rate / 1000))))
    if report := terminal.take_report():
        transmitter.hear_report(report)

if heard != sent:
    raise SystemExit("Packets were lost.")
print(f"All {len(sent)} packets arrived, the last with {transmitter.report['users'][0]['mcs']}.")

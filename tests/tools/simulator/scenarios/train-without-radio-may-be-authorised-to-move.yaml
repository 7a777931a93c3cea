# The published study of the Thales system, 3.2 (a paper, not a standard): after 63 s without radio the train's section
# is an obstruction. The dispatcher may then authorise the train to go on in restricted manual mode (RMF). That is how a
# train whose radio has not come back is moved, so the authority must not need the radio. The train stays
# non-communicating, and its section occupied.
version: 1
title: The dispatcher can authorise a train whose radio is still lost
stations:
  CI-1:
    file: ../camet-ci1.yaml
    layout:
      sections: [G0, G1]
      logical_sections: {G1: [G1-A, G1-B]}
      trains: [T1]
  CI-2:
    file: ../camet-ci2.yaml
    layout:
steps:
  - {at: 0, station: CI-1, do: drive T1 G1-B}
  - {at: 2, station: CI-1, do: lose-radio T1}
  # Control: the train has become an obstruction.
  - {at: 70, station: CI-1, expect: {trains.T1.status: obstruction, trains.T1.brake: emergency}}
  - {at: 75, station: CI-1, do: authorise T1}
  - {at: 80, until: 85, station: CI-1, never: {trains.T1.brake: emergency}}
  # Control: the authority does not make it a CBTC train again.
  - {at: 70, until: 85, station: CI-1, never: {trains.T1.status: communicating}}
  - {at: 70, until: 85, station: CI-2, expect: {CI-1.logical_sections.G1-B.occupancy: occupied}}

# A CBTC train in G1-B loses its radio three times: for 8 s, for 20 s and for 66 s. CI-2 sees it across the link.
#
#              T1      X1>
#  ---G1-A---G1-B------+---G0---     G1 is one axle-counter section, with two logical sections.
#                           CI-1 | CI-2
version: 1
title: A CBTC train loses its radio
title_zh: "CBTC 列车通信丢失"
shows: [radio_loss]
stations:
  CI-1:
    file: ../camet-ci1.yaml
    layout:
      sections: [G0, G1]
      logical_sections: {G1: [G1-A, G1-B]}
      signals: {X1: {dark: true}}
      trains: [T1]
      routes:
        X1-X2: {signal: X1, aspect: green, sections: [G0], approach: [G1]}
  CI-2:
    file: ../camet-ci2.yaml
    layout:
steps:
  - {at: 0, station: CI-1, do: drive T1 G1-B}
  - {at: 0, station: CI-1, do: set X1-X2}
  # Service brake at 3 s. The neighbour sees nothing, and the train drives on when the radio is back.
  - {at: 2, station: CI-1, do: lose-radio T1}
  - {at: 0, until: 4.9, station: CI-1, expect: {trains.T1.brake: none}}
  - {at: 5, until: 9.9, station: CI-1, expect: {trains.T1.brake: service, trains.T1.status: communicating}}
  - {at: 10, station: CI-1, do: regain-radio T1, expect: {trains.T1.brake: none}}
  - at: 2
    until: 24
    station: CI-2
    expect: {CI-1.logical_sections.G1-B.occupancy: cbtc_occupied, CI-1.signals.X1.aspect: green, CI-1.signals.X1.lamp: dark}
  # At 12 s: emergency brake, non-communicating, and its signal at stop.
  - {at: 12, station: CI-1, do: lose-radio T1}
  - {at: 24, station: CI-1, expect: {trains.T1.brake: emergency, trains.T1.status: non_communicating}}
  - at: 24.6
    until: 32
    station: CI-2
    expect: {CI-1.logical_sections.G1-B.occupancy: occupied, CI-1.signals.X1.aspect: red, CI-1.signals.X1.lamp: lit}
  - {at: 32, station: CI-1, do: regain-radio T1}
  - {at: 33, station: CI-2, expect: {CI-1.logical_sections.G1-B.occupancy: cbtc_occupied, CI-1.signals.X1.aspect: green}}
  # At 63 s the whole axle-counter section is an obstruction, which only the dispatcher can lift.
  - {at: 34, station: CI-1, do: lose-radio T1}
  - {at: 0, until: 97, station: CI-2, never: {CI-1.logical_sections.G1-A.occupancy: occupied}}
  - {at: 97, station: CI-1, expect: {trains.T1.status: obstruction}}
  # It goes on by hand, still without radio, and its whole section stays occupied until the radio is back.
  - {at: 99, station: CI-1, do: authorise T1, expect: {trains.T1.status: non_communicating, trains.T1.brake: none}}
  - {at: 97.6, until: 102, station: CI-2, expect: {CI-1.logical_sections.G1-A.occupancy: occupied}}
  - {at: 46.6, until: 102, station: CI-2, never: {CI-1.signals.X1.aspect: green}}
  - {at: 102, station: CI-1, do: regain-radio T1}
  - {at: 103, station: CI-2, expect: {CI-1.logical_sections.G1-A.occupancy: clear, CI-1.signals.X1.aspect: green}}

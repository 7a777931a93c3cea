# TB/T 3027 A.7: no train signal stands between the yards, so a route has a part in each. XF and DF are repeaters.
#
#          X1> D1>          XF> DF>              X3>
#  ---IG---+------1DG-------+------2DG------3G---+---
#                    YARD-A | YARD-B          YW1: obstacle detector
version: 1
title: A yard link, with ZCJ, ZJ, an overlap command and an obstacle
title_zh: "场间联络线：ZCJ、ZJ、保护区段命令与异物"
shows: [far_route_first, near_route_released_first, obstacles, overlap]
stations:
  YARD-A:
    file: ../yard-a.yaml
    layout:
      sections: [IG, 1DG]
      signals: {X1: , D1: {shunt: true}}
      yard_links: {SF: {far: XF}}
      routes:
        X1-X3: {signal: X1, end: XF, end_open: to_set, sections: [1DG], beyond: 2DG, approach: [IG], towards: SF,
                obstacles: [YW1]}
        D1-3G: {signal: D1, kind: shunt, end: DF, end_open: to_set, sections: [1DG], beyond: 2DG, approach: [IG],
                towards: SF}
        X1-XF: {signal: X1, end: XF, overlap: true, sections: [1DG], beyond: 2DG, approach: [IG], towards: SF}
  YARD-B:
    file: ../yard-b.yaml
    layout:
      sections: [2DG, 3G]
      signals: {XF: {overlap: [2DG]}, DF: {shunt: true}, X3: }
      obstacles: [YW1]
      yard_links: {XF: {far: SF}}
      routes:
        XF-X3: {signal: XF, end: X3, sections: [2DG, 3G], comes_from: XF, rear_part: true}
        DF-3G: {signal: DF, kind: shunt, sections: [2DG], beyond: 3G, approach: [1DG], comes_from: XF, rear_part: true}
steps:
  # The far part first, and both parts of one kind.
  - {at: 0, station: YARD-A, do: set X1-X3, refused: true}
  - {at: 1, station: YARD-B, do: set DF-3G}
  - {at: 3, station: YARD-A, do: set X1-X3, refused: true}
  - {at: 3, station: YARD-A, do: set D1-3G}
  - {at: 4, station: YARD-B, expect: {YARD-A.yard_links.SF.zj: picked, YARD-A.yard_links.SF.zcj: dropped}}
  # The near part is released first.
  - {at: 5, station: YARD-B, do: cancel DF-3G}
  - {at: 4, until: 7, station: YARD-B, never: {routes.DF-3G.state: idle}}
  - {at: 7, station: YARD-A, do: cancel D1-3G, expect: {shunt_signals.D1.aspect: stop}}
  - {at: 8, station: YARD-B, do: set XF-X3, expect: {YARD-A.yard_links.SF.zj: dropped}}
  # An obstacle in the other yard holds the signal.
  - {at: 10, station: YARD-A, do: set X1-X3}
  - {at: 12, station: YARD-B, do: obstruct YW1}
  - {at: 0, until: 15, station: YARD-A, never: {signals.X1.aspect: green, YARD-B.obstacles.YW1.obstacle: present}}
  - {at: 13, station: YARD-B, do: remove YW1}
  - {at: 14, station: YARD-A, expect: {signals.X1.aspect: green}}
  - {at: 15, station: YARD-A, do: cancel X1-X3}
  - {at: 15, station: YARD-B, do: cancel XF-X3}
  # 7.4.10: a route that ends at the boundary asks for its overlap once a train approaches.
  - {at: 17, station: YARD-A, do: set X1-XF}
  - {at: 15, until: 19, station: YARD-A, never: {signals.X1.aspect: yellow}}
  - {at: 19, station: YARD-A, do: occupy IG, expect: {overlap_commands.XF.command: set}}
  - {at: 20, station: YARD-A, expect: {overlap_commands.XF.command: none, signals.X1.aspect: yellow}}

#  ---CLG---|---L1DG---     and apart from that    ---1G---+---2G---
#      CBI | CBTC  LS1>                                      T>
stations:
  CBTC:
    file: a2-cbtc.yaml
    layout:
      sections: [1G, 2G, L1DG]
      signals: {T: {permissive: true}, LS1: {}}
      yard_links: {LS1: {far: S4, section: CLG}}
      routes:
        T-2G: {signal: T, sections: [2G], approach: [1G]}
        in: {signal: LS1, sections: [L1DG], approach: [CLG]}
        out: {signal: T, sections: [1G], towards: LS1}
      circuits:
        B: {kind: semi_automatic_block, routes: {reception: [in]}}
      cab: {block: three_aspect, sections: {1G: {ahead: [T]}}}
  CBI:
    file: a2-cbi.yaml
    layout:
      sections: [CLG]
      signals: {S4: {}}
      yard_links: {S4: {far: LS1, section: CLG}}
cases:
  A.3.3.1 a) a lost link is no train in the approach: |
    1 set in
    3 ? signals.LS1.aspect yellow
    3 ! cut
    0-9 ? relays.B.JSBJ dropped
  A.3.3.1 a) a train at the neighbour's is one: |
    1 set in
    3 CBI: occupy CLG
    4 ? relays.B.JSBJ picked
  A.7.2 the link section's strip: |
    0.5 ? lamps.LS1.轨道区段 light_blue
    1 set out
    2 ? lamps.LS1.轨道区段 white
    2 CBI: occupy CLG
    3 ? lamps.LS1.轨道区段 red
  3.2.2.8 HB before a permissive signal, unless its lamp has failed or it is blocked: |
    1 occupy 2G
    1.5 ? cab.1G.code HB; cab.1G.display HUS; lamps.T.容许 blue
    2 fail-lamp T
    2.5 ? cab.1G.code HU; lamps.T.容许 dark
    3 mend-lamp T; block-signal T
    3.5 ? cab.1G.code HU
    4 unblock-signal T; vacate 2G; set T-2G
    6 ? cab.1G.code U; lamps.T.容许 dark

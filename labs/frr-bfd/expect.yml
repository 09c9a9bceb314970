summary: FRR's bfdd and Phloem watch each other, and each gives the other up

steps:
  - name: BFD comes up on both of FRR's links, and FRR is DR
    timeout: 90s
    wait:
      - bfd: {at: [top, r1], up: 1}
      - bfd: {at: f2, up: 2}
      - dr: {winners: f2:eth2}
      - rpf: {address: 10.1.0.10}

  - name: h2 asks for h1, and FRR joins
    join: {hosts: h2, group: 232.1.1.1, source: h1}
    wait:
      - entry: {at: top, group: 232.1.1.1, source: h1, out: eth2}

  - name: FRR is cut off from the LAN, under traffic
    send:
      from: h1
      group: 232.1.1.1
      count: 10
      rate: 20
      allow: {lost: 100, reason: "BFD takes 1.5s to notice, and a guest may be slow; Hellos would take 105s"}
      during:
        - name: Each gives the other up, and Phloem takes over
          exec: {node: lan, command: ip link set eth2 master nowhere}
          timeout: 15s
          wait:
            - neighbors: {at: [r1, f2], count: 1}
            - entry: {at: top, group: 232.1.1.1, source: h1, out: [eth1, eth2]}

  - name: The port returns, and the two find each other long before a periodic Hello is due
    exec: {node: lan, command: ip link set eth2 master br0}
    timeout: 15s
    wait:
      - bfd: {at: r1, up: 1}
      - bfd: {at: f2, up: 2}
      - dr: {winners: f2:eth2}
      - entry: {at: top, group: 232.1.1.1, source: h1, out: eth2}

  - name: FRR is killed, and its Join goes with it
    kill: f2
    timeout: 15s
    wait:
      - bfd: {up: 0}
      - entry: {at: top, group: 232.1.1.1, source: h1, out: eth1}

summary: BFD replaces a LAN's forwarder that is cut off behind a switch, and one that is killed

x-stream: &stream
  from: [h1, h2]
  group: [239.1.1.1, 238.1.1.1]
  to: [h1, h2]
  count: 10
  rate: 50
  allow:
    lost: 50
    reason: BFD takes 150ms to notice, which is some 10 packets, and a busy machine may take 1s

steps:
  - name: BFD comes up on every link, and r2 is DF and DR
    wait: &r2-forwards
      - bfd: {up: 2}
      - df: {rp: 10.255.0.1, winners: [r2:eth2, rp:eth1, rp:eth2, rp:eth3]}
      - dr: {winners: r2:eth2}

  - name: h1 and h2 join a bidirectional group
    join: {hosts: [h1, h2], group: 239.1.1.1}
    wait:
      - entry: {at: rp, group: 239.1.1.1, out: [eth2, eth3]}

  - name: They join a sparse one
    join: {hosts: [h1, h2], group: 238.1.1.1}
    wait:
      - entry: {at: rp, group: 238.1.1.1, out: [eth2, eth3]}

  - name: r2 is cut off and comes back, under traffic
    send:
      <<: *stream
      during:
        - name: Its port leaves the LAN and keeps its carrier; r1 takes over, and r2 leaves the tree
          exec: {node: lan, command: ip link set eth2 master nowhere}
          wait:
            - bfd: {at: [r1, r2], up: 1}
            - neighbors: {at: [r1, r2], count: 1}
            - entry: {at: rp, group: 239.1.1.1, out: [eth1, eth3]}
        - name: The port returns, and so do r2's roles
          exec: {node: lan, command: ip link set eth2 master br0}
          wait: *r2-forwards

  - name: r2 is killed, under traffic
    send:
      <<: *stream
      during:
        - name: r1 takes over, and the RP drops r2's Joins
          kill: r2
          wait:
            - bfd: {up: 1}
            - entry: {at: rp, group: 239.1.1.1, out: [eth1, eth3]}
            - entry: {at: rp, group: 238.1.1.1, out: [eth1, eth3]}

  - name: Nothing goes toward r2 any more
    send: {from: [h1, h2], group: [239.1.1.1, 238.1.1.1], to: [h1, h2]}
    expect:
      - silence: {link: rp:eth2}

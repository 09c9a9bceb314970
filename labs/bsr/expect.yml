summary: One BSR announces sparse and bidirectional ranges, and trees follow when they change

steps:
  - name: r1 is elected, and its RP set reaches every router but the one behind the border
    wait:
      - bgp: {state: established}
      - neighbors: {at: r4, count: 1}
      - bsr: {at: &domain [r1, r2, r3], address: 10.255.0.1}
      - rp: {at: *domain, group: 238.1.1.1, rp: 10.255.1.1, mode: sparse}
      - rp: {at: *domain, group: 239.1.1.1, rp: 10.255.0.2, mode: bidir}
      - df: {rp: 10.255.0.2, winners: [r2:eth1, r2:eth2, r2:eth3, r3:eth3]}
      - rpf: {at: [r1, r3], address: 10.2.0.10}
    expect:
      - no-messages: {link: r4:eth1, types: bootstrap}
      - entries: {at: r4, count: 0}

  - name: h2 and h3 join a bidirectional group
    join: {hosts: [h2, h3], group: 239.1.1.1}
    wait:
      - entry: {at: r2, group: 239.1.1.1, mode: bidir, out: [eth2, eth3]}

  - name: They hear each other
    send: {from: [h2, h3], group: 239.1.1.1}

  - name: h3 joins a sparse group
    join: {hosts: h3, group: 238.1.1.1}
    wait:
      - entry: {at: r1, group: 238.1.1.1, mode: sparse, out: eth2}

  - name: The RP loses its address under traffic, and the shared tree moves to r2
    send:
      from: h2
      group: 238.1.1.1
      count: 50
      rate: 100
      during:
        - name: h3's router is on the source tree, which needs no RP
          wait:
            - entry: {at: r3, group: 238.1.1.1, source: h2, tree: source}
        - exec: {node: r1, command: ip address del 10.255.1.1/32 dev lo}
          wait:
            - rp: {at: *domain, group: 238.1.1.1, rp: 10.255.0.2, mode: sparse}
            - entry: {at: r3, group: 238.1.1.1, upstream: eth2}
            - entry: {at: r2, group: 238.1.1.1, out: eth2}

  - name: New sources arrive through the new RP
    send: {from: h2, sources: 3, group: 238.1.1.1}

  - name: The range becomes bidirectional under traffic
    send:
      from: h2
      group: 238.1.1.1
      count: 50
      rate: 100
      allow:
        lost: 200
        reason: nothing is forwarded until the links have elected forwarders for the new RP, which may take 2s
      during:
        - exec: {node: r3, command: ip address add 10.255.3.3/32 dev lo}
          wait:
            - rp: {at: *domain, group: 238.1.1.1, rp: 10.255.3.3, mode: bidir}
            - df: {rp: 10.255.3.3, winners: [r2:eth3, r3:eth2, r3:eth3]}
            - entry: {at: r3, group: 238.1.1.1, mode: bidir, out: eth3}
    expect:
      - no-entry: {group: 238.1.1.1, source: h2}

  - name: The BSR stops under traffic, and r2 takes over with no loss
    send:
      from: h2
      group: 238.1.1.1
      rate: 100
      during:
        - stop: r1
          wait:
            - bsr: {at: [r2, r3], address: 10.255.0.2}
    expect:
      - rp: {at: [r2, r3], group: 238.1.1.1, rp: 10.255.3.3, mode: bidir}
      - no-messages: {link: r4:eth1, types: bootstrap}

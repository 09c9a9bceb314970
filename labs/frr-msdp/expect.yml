summary: MSDP between Phloem's RPs and FRR's, with each side dialing, announcing and joining

steps:
  - name: p1 dials FRR, and FRR dials p3
    timeout: 90s
    wait:
      - neighbors: {at: [p1, p3], count: 1}
      - neighbors: {at: f2, count: 2}
      - rp: {at: f2, group: 238.1.1.1, rp: 10.255.0.2}
      - rpf: {at: f2, address: 10.1.0.10, interface: eth1}
      - msdp: {state: established}

  - name: h2 joins at FRR, and h3 beyond it
    join: {hosts: [h2, h3], group: 238.1.1.1}
    wait:
      - entry: {at: [f2, p3], group: 238.1.1.1, out: eth3}

  - name: Phloem announces h1, and FRR joins it and passes the SA on
    send:
      from: h1
      group: 238.1.1.1
      count: 10
      rate: 5
      size: 1472
      allow: {lost: 2, reason: FRR neither forwards the packet in an SA nor passes it on}
    wait:
      - sa: {at: [f2, p3], group: 238.1.1.1, source: h1, rp: 10.0.12.1}
      - entry: {at: f2, group: 238.1.1.1, source: h1, upstream: eth1, out: [eth2, eth3]}

  - name: The source tree carries h1's packets
    send: {from: h1, group: 238.1.1.1, rate: 50}

  - name: FRR announces h2 before it has a member
    send: {from: h2, group: 238.2.2.2, count: 1, to: []}
    wait:
      - sa: {at: [p1, p3], group: 238.2.2.2, source: h2}

  - name: Phloem joins it from the cache
    join: {hosts: [h1, h3], group: 238.2.2.2}
    wait:
      - entry: {at: f2, group: 238.2.2.2, source: h2, out: [eth1, eth2]}

  - send: {from: h2, group: 238.2.2.2, rate: 50}
    expect:
      - msdp: {state: established}

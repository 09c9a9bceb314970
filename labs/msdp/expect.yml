summary: Two anycast RPs and another domain's, joined by MSDP, and the loss of one

steps:
  - name: Each router finds its nearest RP, and the RPs each other
    wait:
      - bgp: {state: established}
      - neighbors: {at: [r1, r2, rp3], count: 2}
      - neighbors: {at: rp4, count: 3}
      - neighbors: {at: rp5, count: 1}
      - rpf: {at: [r1, r2], address: 10.255.0.100, interface: eth1}
      - rpf: {address: 10.1.0.10}
      - rpf: {address: 10.5.0.10}
      - rpf: {at: rp5, address: 10.255.0.3}
      - msdp: {at: [rp3, rp4, rp5], state: established}

  - name: h2 joins toward rp4, and h5 toward rp5
    join: {hosts: [h2, h5], group: 238.1.1.1}
    wait:
      - entry: {at: rp4, group: 238.1.1.1, out: eth1}
      - entry: {at: rp5, group: 238.1.1.1, out: eth2}

  - name: h1 registers with rp3, whose SAs carry its first packets to both
    send: {from: h1, group: 238.1.1.1, size: 1472}
    expect:
      - sa: {at: [rp4, rp5], group: 238.1.1.1, source: h1, rp: 10.255.0.3}

  - name: h1 joins toward rp3
    join: {hosts: h1, group: 238.2.2.2}
    wait:
      - entry: {at: rp3, group: 238.2.2.2, out: eth1}

  - name: rp5 is h5's first hop, and announces it through rp4
    send: {from: h5, group: 238.2.2.2, size: 1472}
    expect:
      - sa: {at: [rp3, rp4], group: 238.2.2.2, source: h5, rp: 10.0.45.5}

  - name: A source that nobody wants is cached, and costs the other RPs no entry
    send: {from: h1, group: 238.3.3.3, count: 1, to: []}
    wait:
      - sa: {at: [rp4, rp5], group: 238.3.3.3, source: h1, rp: 10.255.0.3}
    expect:
      - no-entry: {at: [rp4, rp5], group: 238.3.3.3}

  - name: The source's RP stops, and the route to the anycast address moves
    stop: rp3
    wait:
      - msdp: {at: rp4, peer: 10.255.0.3, state: down}
      - rpf: {at: r1, address: 10.255.0.100, interface: eth2}
      - rpf: {at: rp4, address: 10.1.0.10, interface: eth1}

  - name: A new member's RP joins the source from its cache
    join: {hosts: h5, group: 238.3.3.3}
    wait:
      - entry: {at: r1, group: 238.3.3.3, source: h1, out: eth2}
      - entry: {at: rp5, group: 238.3.3.3, source: h1}

  - send: {from: h1, group: 238.3.3.3}

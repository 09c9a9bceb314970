summary: One mapping agent gives every router bidirectional, sparse and dense ranges

steps:
  - name: r4's announcement reaches the agent, and its mappings reach every router
    wait:
      - bgp: {state: established}
      - rp: {group: &bidir 227.1.1.1, rp: 10.255.0.1, mode: bidir}
      - rp: {group: &sparse 226.1.1.1, rp: 10.255.0.4, mode: sparse}
      - rp: {group: &dense 225.1.1.1, mode: dense}
      - df: {rp: 10.255.0.1, winners: [r1:eth1, r1:eth2, r2:eth3, r3:eth3, r4:eth3]}
      - rpf: {address: 10.2.0.10}
      - rpf: {address: 10.4.0.10}

  - name: h4 joins a group of each mode
    join: {hosts: h4, group: *bidir}
    wait:
      - entry: {at: r1, group: *bidir, mode: bidir, out: eth2}
  - join: {hosts: h4, group: *sparse}
    wait:
      - entry: {at: r4, group: *sparse, mode: sparse, out: eth3}
  - join: {hosts: h4, group: *dense}
    wait:
      - member: {at: r4, interface: eth3, group: *dense}

  - name: The bidirectional group and the sparse one deliver every packet
    send: {from: h2, group: [*bidir, *sparse]}

  - name: The dense group floods, with no RP
    send: {from: h2, group: *dense}
    expect:
      - entry: {at: r4, group: *dense, source: h2, mode: dense, out: eth3}

  - name: h4 joins the group of the mappings
    join: {hosts: h4, group: &mappings 224.0.1.40}
  - name: It floods every link, though it lies inside a bidirectional range
    send: {from: h2, group: *mappings}
    expect:
      - data: {link: r1:eth1, group: *mappings, source: h2, count: 20}
      - entry: {at: r3, group: *mappings, source: h2, mode: dense, upstream: eth2}

  - name: A candidate with a higher address appears under traffic, and becomes the RP
    send:
      from: h2
      group: *sparse
      rate: 100
      during:
        - exec: {node: r1, command: ip address add 10.255.1.1/32 dev lo}
          wait:
            - rp: {group: *sparse, rp: 10.255.1.1, mode: sparse}
            - entry: {at: r1, group: *sparse, out: eth2}

  - name: It loses its address, and r4 is the RP again at once
    timeout: 5s
    exec: {node: r1, command: ip address del 10.255.1.1/32 dev lo}
    wait:
      - rp: {group: *sparse, rp: 10.255.0.4, mode: sparse}

  - name: New sources arrive through that RP
    send: {from: h2, sources: 3, group: *sparse}

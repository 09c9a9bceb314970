summary: FRR and Phloem each play listener, candidate and mapping agent of Auto-RP for the other

steps:
  - name: FRR's agent hears p3's announcement through p2, and all three learn both RPs
    timeout: 90s
    wait:
      - rp: {group: 237.1.1.1, rp: 10.255.0.1, mode: sparse}
      - rp: {group: 238.1.1.1, rp: 10.255.0.3, mode: sparse}
      - data: {link: p3:eth1, group: 224.0.1.40, by: p2}
      - rpf: {at: f1, address: 10.3.0.10}

  - name: h1 joins, and FRR joins toward Phloem's RP
    join: {hosts: h1, group: 238.1.1.1}
    wait:
      - entry: {at: p3, group: 238.1.1.1, out: eth1}

  # A source's first packet goes alone, because FRR can drop what follows it while it sets the source up.
  - name: h3's first packet comes down the shared tree
    send: {from: h3, group: 238.1.1.1, count: 1}
    wait:
      - entry: {at: f1, group: 238.1.1.1, source: h3, out: eth3}

  - name: p3 becomes an agent with a higher address, and its mappings reach FRR
    exec: {node: p3, command: ip address add 10.255.3.3/32 dev lo}
    wait:
      - data: {link: p2:eth1, group: 224.0.1.40, by: p2}

  - name: Every packet arrives while the agents change places
    send: {from: h3, group: 238.1.1.1, rate: 50}

  - name: FRR learns a new RP
    exec: {node: p3, command: ip address add 10.255.3.4/32 dev lo}
    wait:
      - rp: {group: 236.1.1.1, rp: 10.255.3.4, mode: sparse}

  - name: FRR's agent is silent for longer than its mappings hold, and Phloem's keeps all in force
    send: {from: h3, group: 238.1.1.1, count: 60, rate: 10}
    expect:
      - silence: {link: p2:eth1, group: 224.0.1.40, by: f1}
      - rp: {group: 237.1.1.1, rp: 10.255.0.1, mode: sparse}
      - rp: {group: 236.1.1.1, rp: 10.255.3.4, mode: sparse}

  - name: h3 joins, and Phloem joins toward FRR's RP
    join: {hosts: h3, group: 237.1.1.1}
    wait:
      - entry: {at: f1, group: 237.1.1.1, out: eth1}

  - name: h1's packets arrive through that RP
    send: {from: h1, group: 237.1.1.1, rate: 50, warm-up: 10s}

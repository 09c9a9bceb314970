summary: FRR and Phloem join through each other over links without addresses of their own

steps:
  - name: BGP and PIM come up, and each IPv6 next hop is found to be a PIM neighbour
    timeout: 90s
    wait:
      - bgp: {at: [p1, p3], state: established}
      - neighbors: {at: [p1, p3], count: 1}
      - neighbors: {at: f2, count: 2}
      - rpf: {at: p1, address: 10.3.0.10, next-hop: 10.255.0.2}
      - rpf: {at: p3, address: 10.1.0.10, next-hop: 10.255.0.2}
      - rpf: {at: f2, address: 10.1.0.10, interface: swp1}
      - rpf: {at: f2, address: 10.3.0.10, interface: swp2}

  - name: h1 asks for h3's channel, and FRR joins through a link that has no IPv4 address
    join: {hosts: h1, group: 232.1.1.1, source: h3}
    wait:
      - entry: {at: p3, group: 232.1.1.1, source: h3, out: swp1}

  - name: The channel arrives
    send: {from: h3, group: 232.1.1.1, rate: 50}

  - name: h3 joins a sparse group, and FRR joins toward the RP, whose address the link has too
    join: {hosts: h3, group: 238.1.1.1}
    wait:
      - entry: {at: p1, group: 238.1.1.1, out: swp1}

  - name: h1 is heard
    send: {from: h1, group: 238.1.1.1, rate: 50, warm-up: 10s}

  - name: h1 joins another
    join: {hosts: h1, group: 238.3.3.3}
    wait:
      - entry: {at: p1, group: 238.3.3.3, out: lan}

  - name: h3's first packets cross FRR in Registers, and the rest on the source's tree
    send: {from: h3, group: 238.3.3.3, rate: 50, count: 100}
    wait:
      - entry: {at: p1, group: 238.3.3.3, source: h3, tree: source}

summary: A fabric whose links have no addresses, with trees spread over both spines

x-converged: &converged
  - bgp: {at: [leaf1, leaf2, spine1], state: established}
  - neighbors: {count: 2}
  - rpf: {at: [leaf2, spine1, spine2], address: 10.255.0.1}
  - rpf: {at: leaf1, address: 10.2.0.10}
  - rpf: {at: [spine1, spine2], address: 10.1.0.10, interface: swp1}
  - rpf: {at: [spine1, spine2], address: 10.2.0.10, interface: swp2, next-hop: 10.255.0.2}

x-spread: &spread
  - entry: {at: leaf1, group: 232.1.1.1, source: h1, out: swp1}
  - entry: {at: leaf1, group: 232.1.1.3, source: h1, out: swp2}

x-both: &both {from: h1, group: [232.1.1.1, 232.1.1.3]}

x-one-each: &one-each
  - data: {link: spine1:swp2, group: 232.1.1.1, count: 20}
  - data: {link: spine2:swp2, group: 232.1.1.3, count: 20}
  - silence: {link: spine1:swp2, group: 232.1.1.3}
  - silence: {link: spine2:swp2, group: 232.1.1.1}

steps:
  - name: The routers find each other by interface, and match IPv6 next hops to PIM neighbours
    timeout: 90s
    wait: *converged

  - name: h2 asks for a channel
    join: {hosts: h2, group: 232.1.1.1, source: h1}

  - name: It asks for another, which is joined through the other spine
    join: {hosts: h2, group: 232.1.1.3, source: h1}
    wait: *spread

  - name: Each spine carries one
    send: *both
    expect: *one-each

  - name: h1 joins a sparse group
    join: {hosts: h1, group: 238.1.1.1}
    wait:
      - entry: {at: leaf1, group: 238.1.1.1, out: lan}

  - name: h2 is heard from its first packet, which crosses the fabric in a Register
    send: {from: h2, group: 238.1.1.1, count: 50, rate: 50}
    wait:
      - entry: {at: leaf1, group: 238.1.1.1, source: h2, tree: source}

  - name: h2 joins a bidirectional group, which takes one path
    join: {hosts: h2, group: 239.1.1.1}
    wait:
      - df: {rp: 10.255.0.1, winners: ["leaf1:lan", "leaf1:swp1", "leaf1:swp2", "spine1:swp2", "spine2:swp2", "leaf2:lan"]}
      - entry: {at: leaf1, group: 239.1.1.1}

  - name: So does h1
    join: {hosts: h1, group: 239.1.1.1}
    wait:
      - member: {at: leaf1, interface: lan, group: 239.1.1.1}

  - name: Each hears the other
    send: {from: [h1, h2], group: 239.1.1.1}

  - name: The link to FRR's spine is cut, and its channel moves; the other loses nothing
    send:
      from: h1
      group: 232.1.1.1
      rate: 50
      during:
        - exec: {node: leaf2, command: ip link set swp2 down}
          wait:
            - entry: {at: spine1, group: 232.1.1.3, source: h1, out: swp2}
            - entry: {at: leaf1, group: 232.1.1.3, source: h1, out: swp1}

  - name: One spine carries both
    send: *both
    expect:
      - data: {link: spine1:swp2, count: 40}

  - name: The link returns
    exec: {node: leaf2, command: ip link set swp2 up}
    timeout: 90s
    wait: *converged

  - name: So does the channel
    wait: *spread

  - name: Each spine carries one again
    send: *both
    expect: *one-each

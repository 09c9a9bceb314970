summary: FRR routes unicast by OSPF and Phloem routes multicast, on the same three nodes

x-converged: &converged
  - rpf: {at: r2, address: 10.255.0.1, interface: to-r1}
  - rpf: {at: r3, address: 10.255.0.1, interface: to-r1}
  - rpf: {at: r1, address: 10.2.0.10, interface: to-r2}
  - rpf: {at: r3, address: 10.2.0.10, interface: to-r2}
  - rpf: {at: r2, address: 10.0.13.1}
  - df: {rp: 10.255.0.1, winners: ["r1:to-r2", "r1:to-r3", "r1:lan", "r2:lan", "r3:lan", "r3:to-r2"]}

x-everyone: &everyone {from: [h1, h2, h3], group: 239.1.1.1}

steps:
  - name: The routers find each other
    timeout: 90s
    wait:
      - neighbors: {count: 2}

  - name: OSPF's routes reach Phloem, and forwarders are elected
    timeout: 90s
    wait: *converged

  - name: Every host joins a bidirectional group
    join: {hosts: [h1, h2, h3], group: 239.1.1.1}
    wait:
      - entry: {at: r1, group: 239.1.1.1, out: [lan, to-r2, to-r3]}

  - name: Each hears the others, through the RP's router
    send: *everyone
    expect:
      - silence: {link: "r2:to-r3"}

  - name: h3 joins a sparse group
    join: {hosts: h3, group: 238.1.1.1}
    wait:
      - entry: {at: r1, group: 238.1.1.1, out: to-r3}

  - name: h2 sends to it, and r3 changes to the path that OSPF finds shortest
    send: {from: h2, group: 238.1.1.1, count: 100, rate: 50}
    wait:
      - entry: {at: r3, group: 238.1.1.1, source: h2, tree: source, upstream: to-r2}

  - name: A link is cut under traffic, and the tree follows OSPF round by r2
    send:
      from: h1
      group: 239.1.1.1
      rate: 50
      allow: {lost: 250, reason: "OSPF has 5 s to find the other route, and Phloem to join it"}
      during:
        - exec: {node: r3, command: ip link set to-r1 down}
          wait:
            - rpf: {at: r3, address: 10.255.0.1, interface: to-r2, next-hop: 10.0.23.2}
            - entry: {at: r2, group: 239.1.1.1, out: [lan, to-r1, to-r3]}

  - name: Each hears the others again
    send: *everyone
    expect:
      - data: {link: "r2:to-r3", by: r3, count: 20}

  - name: The link returns, and so does the tree
    exec: {node: r3, command: ip link set to-r1 up}
    timeout: 90s
    wait: *converged

  - name: r3 joins by it
    wait:
      - entry: {at: r1, group: 239.1.1.1, out: [lan, to-r2, to-r3]}
      - entry: {at: r2, group: 239.1.1.1, out: [lan, to-r1]}

  - name: Each hears the others by the first path
    send: *everyone
    expect:
      - silence: {link: "r2:to-r3"}
